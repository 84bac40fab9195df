"""Sample → fit.

options   what the user asks for, checked
timing    the sample's clock, its unit interval and its lengths
fitter    prepares the returns, runs the estimator, and gathers the warnings
given     the same for parameters that the user gives
sequels   joins an update's rows to the saved ones
updates   moves a fit on to them, and ``repositioning`` to a portfolio's new positions. ``update_checks`` warns,
          and ``foreknown_updates`` takes new events and new values of predictors
"""
