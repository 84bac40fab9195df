"""Users' files and frames as tables: their cells, their header, and the numbers and times in their columns.

``source`` unpacks a file and makes a raw ``table`` of its cells, with ``text_table`` and ``json_file`` for those two
formats. A frame is one already. The first rows show the ``layout`` and the header, whose words the ``vocabulary``
knows. A column's cells become ``numbers`` or ``times``, and ``options`` settle what is ambiguous. ``plain`` reads the
sample of a user's model, and ``markets.readers`` reads prices.

A ``DataError`` raised here is a clause without a full stop, which ``source.table_of`` makes a sentence.
"""
