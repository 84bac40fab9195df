"""Builders take turns at a store, by plain writes and listings alone.

This is Burns's and Lamport's one-bit algorithm. A builder writes a ticket, a file with a name of its own, and then
lists the store. Its turn has come if that shows no other ticket. Of two builders, the one that lists later sees the
other's, however slow their requests are. The later name then withdraws for a while, so that one of them gets through.
"""

import json
import os
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import psutil

from gridii._files import TEMPORARY_PREFIX
from gridii.errors import BuildError, GridiiError

LARGEST_NOTE = 1000  # bytes of a ticket or a lease
STALE_BEATS = 4  # a ticket or a lease that stands still for this long is abandoned
_TICKET = f"{TEMPORARY_PREFIX}turn-"
_PAUSE_SECONDS = 0.1  # between listings


class Store(Protocol):
    """What taking turns needs of a store. ``targets.Target`` describes each member."""

    label: str
    HEARTBEAT: float

    def read(self, key: str, size: int) -> bytes | None: ...

    def names(self, folder: str = "") -> list[str]: ...

    def put(self, key: str, data: bytes) -> None: ...

    def delete(self, key: str) -> None: ...


def signed_note(**facts: str) -> bytes:
    """The content of a ticket or a lease, which names this process."""
    return json.dumps({"host": socket.gethostname(), "pid": os.getpid(), **facts}).encode()


def signer_is_dead(note: bytes) -> bool:
    """Whether a ticket or a lease names a process of this host that has ended."""
    try:
        signer = json.loads(note)
        return signer["host"] == socket.gethostname() and not psutil.pid_exists(signer["pid"])
    except (ValueError, KeyError, TypeError):
        return False


def in_turn(store: Store, act: Callable[[], bool], is_wanted: Callable[[], bool]) -> bool:
    """Call ``act`` while no other builder has its turn, and return its result.

    It returns False if ``is_wanted``, which is asked after each wait, says no. It does so too if ``act`` took so long,
    as in a suspended process, that a rival cleared the ticket.
    """
    ticket = _Ticket(store)
    try:
        while not ticket.is_alone():
            time.sleep(_PAUSE_SECONDS)
            if not is_wanted():
                return False
        return act() and ticket.exists()
    finally:
        with suppress(GridiiError):  # the next builder clears it
            ticket.withdraw()


class _Ticket:
    """One builder's request for a turn."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._name = _TICKET + secrets.token_hex(8)
        self._stale_seconds = STALE_BEATS * store.HEARTBEAT
        self._is_posted = False
        self._gives_way = False
        self._unlisted_since: float | None = None
        self._first_seen: dict[str, float] = {}  # of each rival's ticket

    def is_alone(self) -> bool:
        """Post the ticket, unless it gives way to another, and say whether the store now lists it and no other."""
        if not self._is_posted and not self._gives_way:
            self._is_posted = True
            self._store.put(self._name, signed_note())
        listed = {name for name in self._store.names() if name.startswith(_TICKET)}
        if self._is_posted:
            self._check_listing(self._name in listed)
        if self._is_posted and listed == {self._name}:
            return True
        rivals = listed - {self._name}
        self._gives_way = any(rival < self._name for rival in rivals)
        if self._gives_way:
            self.withdraw()
        self._clear_abandoned(rivals)
        return False

    def exists(self) -> bool:
        return self._store.read(self._name, LARGEST_NOTE) is not None

    def withdraw(self) -> None:
        if self._is_posted:
            self._store.delete(self._name)
            self._is_posted = False

    def _check_listing(self, is_listed: bool) -> None:
        """Wait out a listing that lags, and post the ticket again if a rival has cleared it as abandoned."""
        if is_listed:
            self._unlisted_since = None
        elif self._unlisted_since is None:
            self._unlisted_since = time.monotonic()
        elif time.monotonic() - self._unlisted_since > self._stale_seconds:
            raise BuildError(
                f"{self._store.label} does not list a file that was just written there, so a second builder cannot "
                "be kept out. Build into a local folder, and upload the cube."
            )
        if not is_listed and not self.exists():
            self._store.put(self._name, signed_note())

    def _clear_abandoned(self, rivals: set[str]) -> None:
        now = time.monotonic()
        self._first_seen = {name: self._first_seen.get(name, now) for name in rivals}
        for name, seen in self._first_seen.items():
            if now - seen > self._stale_seconds or signer_is_dead(self._store.read(name, LARGEST_NOTE) or b""):
                self._store.delete(name)
