"""Monte Carlo studies of the estimators.

In reading order:

- ``monte_carlo``: runs estimators on simulated samples, and gives a row for each estimate.
- ``measures``: reduces those rows to bias, spread and coverage, each with its Monte Carlo error.
- ``checking``: runs a cube's lookup on samples from all over its grid, in batches as a study does.
- ``report``: judges those.
"""
