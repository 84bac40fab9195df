"""Monte Carlo studies of the estimators.

In reading order:

- ``monte_carlo``: runs estimators on simulated samples, and measures their bias, spread and coverage.
- ``checking``: runs a cube's lookup on samples from all over its grid, and judges it.
"""
