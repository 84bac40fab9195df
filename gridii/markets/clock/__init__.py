"""Clocks: what a sample's dates say about the time that each return spans, and about the steps ahead.

A clock gives each return a length, which is the time that passed, and a factor for how busy such a stretch usually is.
It knows dates and arrays, and nothing of models.

``base`` says what a clock does, and ``choosing`` picks one: the calendar's, one for coarse rows,
``daily`` or ``intraday``. These draw on ``days`` and ``hours`` for when the market is open, and on ``effects`` for the
factors. ``events`` multiply those, as ``event_learning`` finds.
``dates`` turns dates into numbers.
"""
