"""What the markets' users call and get back.

fit        a fit that adds volatility and risk to the core's, and ``fix``. ``summary`` lays it out
forecast   the risk report
backtest   forecasts made in the past
saving     a fit as JSON, with the ``migration`` of older versions
fit_plots  a fit's panels. ``other_plots`` draws clocks, contributions and backtests
"""
