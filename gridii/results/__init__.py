"""What users call and get back.

``estimate``, ``batch`` and ``backtesting`` hold the calls. They give a ``fit``, a table or a ``backtest``. The other
modules print and save those.
"""
