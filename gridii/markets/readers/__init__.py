"""Reading users' files of prices or returns.

A file is unpacked (``source``) and split into cells (``text_table``, ``typed_tables``, ``json_file``). Its first rows
show its ``layout``, and which columns to read (``time_columns``, ``value_columns``, ``companions``). Their cells become
``times`` and ``numbers``, ``cleaning`` leaves one value for each time, and ``mending`` uses what the prices show of
their own faults. ``loading`` runs these steps, and ``reading`` has the public calls. A user's frame shares
``frame_times`` and ``mending``. ``plain`` reads numbers that are no prices.

A ``DataError`` raised here is a clause without a full stop, which ``loading.naming`` makes a sentence about the file.
"""
