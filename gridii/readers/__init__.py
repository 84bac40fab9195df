"""Reading users' files of prices or returns.

A file is unpacked (``source``) and split into cells (``text_table``, ``typed_tables``). Its first rows show its
``layout``, and which columns to read (``time_columns``, ``value_columns``, ``companions``). Their cells become
``times`` and ``numbers``, and ``cleaning`` leaves one value for each time. ``loading`` runs these steps, and
``reading`` has the public calls.

A ``DataError`` raised here is a clause without a full stop, which ``loading.naming`` makes a sentence about the file.
"""
