"""Estimate and sample → volatility, value at risk and forecasts.

filtered_sample   the way in: an estimate, what was prepared beside it, and a sample
calibration       what the sample tells the filter
law               the distribution of each step's shock, and the losses in its tail
sample_filter     each return's variance, and the filter's state carried over the steps ahead
prediction        the multiplier that predictors put on the variance
ahead             the steps that a forecast covers
"""
