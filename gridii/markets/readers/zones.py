"""Time zones. A file states only each time's offset from UTC, and the zone that changes its clocks alike is sought."""

import datetime
import zoneinfo
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_LIKELY = "America/New_York", "Europe/London", "Europe/Berlin", "America/Chicago", "Australia/Sydney"


class Zones(NamedTuple):
    """A column's times on their own clocks and in UTC, with their zone if the format names it."""

    wall: np.ndarray
    utc: np.ndarray
    zone: Any = None

    def dates(self, rows: np.ndarray) -> pd.DatetimeIndex:
        """The times of these rows in their zone. Each asset of a table may have its own."""
        instants = pd.DatetimeIndex(self.utc[rows], tz="UTC", name="date")
        return instants.tz_convert(self.zone or _zone_of(instants, self.wall[rows] - self.utc[rows]))


def _zone_names() -> Iterator[str]:
    yield from _LIKELY
    yield from sorted(zoneinfo.available_timezones())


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
