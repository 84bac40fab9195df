"""The sample, its screening and its time-of-day pattern."""
