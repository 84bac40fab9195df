"""The lane kernel: shared paths of noise through many nodes at once, and the statistic's moments over them."""
