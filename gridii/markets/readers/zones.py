"""Time zones. A file states only each time's offset from UTC, and the zone that changes its clocks alike is sought."""

import datetime
import zoneinfo
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_LIKELY = "America/New_York", "Europe/London", "Europe/Berlin", "America/Chicago", "Australia/Sydney"
# An abbreviation stands for its zone all year round. CST, IST and others mean several.
_ABBREVIATED = {
    "America/New_York": "ET EST EDT",
    "America/Chicago": "CT CDT",
    "America/Los_Angeles": "PT PST PDT",
    "Europe/London": "BST",
    "Europe/Berlin": "CET CEST MET",
    "Europe/Athens": "EET EEST",
    "Europe/Moscow": "MSK",
    "Asia/Tokyo": "JST",
    "Asia/Hong_Kong": "HKT",
    "Asia/Singapore": "SGT",
    "Asia/Seoul": "KST",
    "Australia/Sydney": "AEST AEDT",
}


class Zones(NamedTuple):
    """A column's times on their own clocks and in UTC, with their zone if the format names it."""

    wall: np.ndarray
    utc: np.ndarray
    zone: Any = None

    def dates(self, rows: np.ndarray) -> pd.DatetimeIndex:
        """The times of these rows in their zone. Each asset of a table may have its own."""
        instants = pd.DatetimeIndex(self.utc[rows], tz="UTC", name="date")
        return instants.tz_convert(self.zone or _zone_of(instants, self.wall[rows] - self.utc[rows]))


def zone_named(name: str) -> str | None:
    """The zone that a name or an abbreviation stands for, or None if it is unknown or ambiguous."""
    if name.isupper():
        return next((zone for zone, short in _ABBREVIATED.items() if name in short.split()), None)
    return name if name in _known_zones() else None


@cache
def _known_zones() -> list[str]:
    return sorted(zoneinfo.available_timezones())


def _zone_names() -> Iterator[str]:
    yield from _LIKELY
    yield from _known_zones()


def _zone_of(instants: pd.DatetimeIndex, offsets: np.ndarray) -> Any:
    """A fixed offset, or else a zone that has these offsets on both sides of each change, or else UTC."""
    changes = np.flatnonzero(offsets[1:] != offsets[:-1])
    if not len(changes):
        return datetime.timezone(pd.Timedelta(offsets[0]).to_pytimedelta())
    probes = np.r_[0, changes[:200], changes[:200] + 1, -1]
    moments = instants[probes].floor("s").to_pydatetime()
    for name in _zone_names():
        zone = zoneinfo.ZoneInfo(name)
        if all(
            moment.astimezone(zone).utcoffset() == own
            for moment, own in zip(moments, pd.Index(offsets[probes]), strict=True)
        ):
            return name
    return "UTC"


def wall_or_utc(wall: np.ndarray, utc: np.ndarray) -> np.ndarray:
    """Choose the local times, which markets keep, unless a change of the clocks would disorder or double them."""
    same_order = np.array_equal(np.sign(np.diff(wall.astype(np.int64))), np.sign(np.diff(utc.astype(np.int64))))
    return wall if same_order else utc
