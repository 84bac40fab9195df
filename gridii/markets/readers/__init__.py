"""Reading users' files and frames of prices or returns.

A file is unpacked (``source``) and split into cells (``text_table``, ``json_file``, ``workbooks``), which make a raw
``table``. A frame is one already, and from there both take one path. The first rows show the ``layout`` and the
``header``, and which columns to read (``time_columns``, ``value_columns``). The ``column_reader`` makes ``times`` and
``numbers`` of their cells, and ``cleaning`` leaves one value for each time. The result is a ``history``.

``loading`` runs these steps for one asset, and ``assets`` for several. ``reading`` has the public calls.
``positions``, ``events``, ``predictors`` and ``plain`` read tables that hold no prices.

A ``DataError`` raised here is a clause without a full stop, which ``source.table_of`` makes a sentence.
"""
