"""Clocks: what a sample's dates say about the time that each return spans, and about the steps ahead.

A clock gives each return a length, which is the time that passed, and a factor for how busy such a stretch usually is.
It knows dates and arrays, and nothing of models.

dates      dates as numbers, and back
base       what a clock does, and how it learns its factors
days       the days on which a market trades
hours      the hours at which it trades
daily      the market's clock for daily rows
intraday   the same for bars and trades
choosing   picks a sample's clock, and holds the calendar's and that for coarse rows
events     known events, which multiply the factors
"""
