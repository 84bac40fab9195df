"""Estimate and sample → volatility, value at risk and forecasts.

filtered_sample   the way in: an estimate, its ``preparation`` and a sample
filter            what gives each return's variance and the ``law`` of its shock. There are two:
sample_filter     from a ``calibration`` on the sample, with its ``flow``, ``step_laws`` and ``tails``
model_filter      from the COGARCH(1,1)'s parameters alone, by its ``filter_table``
prediction        the multiplier that predictors put on its variance
ahead             the steps that a forecast covers
forecast          a filter's state carried over those steps
residual_tests    the usual tests of a fit
"""
