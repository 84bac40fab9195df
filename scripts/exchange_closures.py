"""Remake the table of exchanges' closures, from which the market's clock learns the holidays ahead.

Run it when exchange_calendars has learnt further years. Usage: exchange_closures.py
"""

import exchange_calendars
import numpy as np

from gridii.markets.clock.days import CLOSURES_FILE, sessions_of

FIRST, LAST = np.array(["1990-01-01", "2040-12-31"], "M8[D]").view(np.int64)
BEST_KNOWN = "XNYS", "XLON", "XETR", "XPAR", "XTKS"  # which are named where others have the same past


def main():
    codes = list(dict.fromkeys([*BEST_KNOWN, *exchange_calendars.get_calendar_names(include_aliases=False)]))
    days = np.arange(LAST + 1)
    sessions = [sessions_of(code, FIRST, LAST) for code in codes]
    shut = np.packbits([own.is_shut(days) for own in sessions], axis=1)
    np.savez_compressed(CLOSURES_FILE, codes=codes, shut=shut, last_sure=[min(own.last_sure, LAST) for own in sessions])


if __name__ == "__main__":
    main()
