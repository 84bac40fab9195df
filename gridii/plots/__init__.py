"""Pictures of fits, backtests and studies. matplotlib is optional, so no file imports it until it draws.

In reading order:

- ``figures``: making, labelling and saving a figure, and the colours.
- ``fit``: the panels of ``Fit.plot``.
- ``distance``: the panel that shows how sharply the sample identifies η and φ.
- ``rolling``: the parameters of rolling fits.
- ``backtest``: the panels of ``Backtest.plot``.
- ``study``: QQ plots of a Monte Carlo study.
"""
