"""Users' files and frames as tables: their cells, their header, and the numbers and times in their columns.

A file is unpacked (``source``) and split into cells (``text_table``, ``json_file``, ``workbooks``), which make a raw
``table``. A frame is one already. The first rows show the ``layout`` and the ``header``, whose words the ``vocabulary``
knows. A column's cells become ``numbers`` or ``times``, and ``options`` settle what is ambiguous. ``plain`` reads the
sample of a user's model, and ``markets.readers`` reads prices.

A ``DataError`` raised here is a clause without a full stop, which ``source.table_of`` makes a sentence.
"""
