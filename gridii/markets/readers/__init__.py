"""Reading prices or returns from the ``tables`` of users' files and frames.

The layout shows which columns to read (``time_columns``, ``value_columns``). The ``column_reader`` reads them, and
``cleaning`` leaves one value for each time. The result is a ``history``, perhaps of ``longer_bars``.
``assets`` runs these steps for one asset or several, and has the public calls.
``positions`` and ``events`` read tables that hold no prices.
"""
