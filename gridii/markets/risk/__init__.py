"""Estimate and sample → volatility, value at risk and forecasts.

filtered_sample   the way in: an estimate, what was prepared beside it, and a sample
calibration       what the sample tells the filter
sample_filter     each return's variance, and how it moves on
law               the distribution of each step's shock
prediction        the multiplier that predictors put on the variance
ahead             the steps that a forecast covers
forecast          the filter's state carried over those steps
residual_tests    the usual tests of a fit
"""
