"""Sample → fit.

options   what the user asks for, checked
timing    the sample's clock, its unit interval and its lengths
fitter    prepares the returns, runs the estimator, and gathers the warnings
given     the same for parameters that the user gives
updates   moves a fit on to new data
"""
