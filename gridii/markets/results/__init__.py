"""What the markets' users call and get back.

fit        a fit that adds volatility and risk to the core's, and ``fix``. ``summary`` lays it out and tests it
forecast   the risk report
backtest   forecasts made in the past. ``scores`` gives their losses and tests their breaches
saving     a fit as JSON, with the ``migration`` of older versions
plots      the pictures of fits and backtests
"""
