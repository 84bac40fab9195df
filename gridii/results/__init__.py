"""What users call and get back.

``cubes``, ``estimate``, ``batch`` and ``backtesting`` hold the calls. They give a cube, a ``fit``, a table or a
``backtest``. The other modules print and save those.
"""
