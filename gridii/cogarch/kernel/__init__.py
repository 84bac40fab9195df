"""The lane kernel: shared paths of noise through many nodes at once.

``groups`` runs one path through the lanes. ``nodes`` does that for a cube, and ``timed`` for a local simulation.
"""
