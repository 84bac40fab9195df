"""Reading prices or returns from the ``tables`` of users' files and frames.

The layout shows which columns to read (``time_columns``, ``value_columns``). The ``column_reader`` reads them, and
``cleaning`` leaves one value for each time. The result is a ``history``, with any ``adjustment`` and ``longer_bars``.
``loading`` runs these steps for one asset. ``assets`` runs them for several, and has the public calls.
``positions``, ``events`` and ``predictors`` read tables that hold no prices.
"""
