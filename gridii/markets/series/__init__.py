"""The sample of returns: how it is made and checked, its variance proxy, its calendar and its time-of-day pattern."""
