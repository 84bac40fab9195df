"""Prices, dates and money: from a user's file to a forecast of risk.

A package imports only those before it here.

    clock       dates → each return's length and factor, and the steps ahead
    readers     users' files → returns or prices
    series      the sample, with its bars, its variance proxy, its screening and its times
    portfolio   holdings and positions → one sample
    risk        an estimate run over a sample: volatility, value at risk and forecasts
    fitting     sample → fit, and a fit → later data
    results     the public calls, and what they return: fits, forecasts and backtests
"""
