"""One builder at a time, where the operating system has no lock to give.

The holder keeps changing a small file. One that stands still for four beats is stale, so no two clocks are compared.
Builders take turns to take it, and also to renew it unless the store is known to honour conditional writes.
"""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple, Protocol

from gridii._files import TEMPORARY_PREFIX
from gridii.engine.storage.turns import LARGEST_NOTE, STALE_BEATS, Store, in_turn, signed_note, signer_is_dead
from gridii.errors import BuildError, GridiiError

LOCK = f"{TEMPORARY_PREFIX}lock"
_LOOKS_PER_BEAT = 5


class Leased(Store, Protocol):
    """What a lease needs of a store. ``targets.Target`` describes each member."""

    swaps_atomically: bool

    def swap_lease(self, expected: Callable[[bytes | None], bool], new: bytes) -> bool: ...


def busy(label: str) -> BuildError:
    """The error for a store that another builder holds."""
    return BuildError(f"Another builder is writing to {label} and holds its lock. Wait for it, or stop it.")


class _Moment(NamedTuple):
    """A time on both clocks: the monotonic one stops while a machine sleeps, and the wall clock can be set back."""

    monotonic: float
    wall: float

    def seconds_ago(self) -> float:
        return max(time.monotonic() - self.monotonic, time.time() - self.wall)


class Lease:
    """One builder's hold on a store."""

    def __init__(self, store: Leased) -> None:
        self._store = store
        self._owner = secrets.token_hex(8)
        self._renewing = threading.Lock()
        self._lost = False
        self._renewed_at = _Moment(0.0, 0.0)

    def _read(self) -> bytes | None:
        return self._store.read(LOCK, LARGEST_NOTE)

    def _is_ours(self, lease: bytes | None) -> bool:
        return lease is not None and self._owner.encode() in lease

    def _write(self, expected: Callable[[bytes | None], bool]) -> bool:
        """Write a new beat if the lease in the store is as expected, and say whether it is now ours."""
        started = _Moment(time.monotonic(), time.time())
        beat = signed_note(owner=self._owner, beat=secrets.token_hex(8))

        def swap() -> bool:
            # A write that landed but whose answer was lost is tried again, and then refused.
            return self._store.swap_lease(expected, beat) or self._is_ours(self._read())

        if self._store.swaps_atomically:
            is_ours = swap()
        else:
            is_ours = in_turn(self._store, swap, is_wanted=lambda: expected(self._read()))
        if is_ours:
            self._renewed_at = started
        return is_ours

    def _take(self) -> None:
        """Take a lease that is free, released, stale or a dead process's. One that still beats is an error."""
        seen = self._read()
        if seen is not None and not signer_is_dead(seen):
            for _ in range(STALE_BEATS * _LOOKS_PER_BEAT):
                time.sleep(self._store.HEARTBEAT / _LOOKS_PER_BEAT)
                if self._read() != seen:
                    break
        if not self._write(lambda found: found in (seen, None)):
            raise busy(self._store.label)

    def _renew(self) -> None:
        with self._renewing:
            self._lost = self._lost or not self._write(self._is_ours)

    def confirm(self, afresh: bool = False) -> None:
        """Raise an error if the lease was lost, after renewing it if that is overdue. Call it before each write.

        ``afresh`` asks the store even if the last renewal is recent.
        """
        if self._renewed_at.seconds_ago() > 2 * self._store.HEARTBEAT:
            self._renew()
        elif afresh:
            with self._renewing:
                self._lost = self._lost or not self._is_ours(self._read())
        if self._lost:
            raise BuildError(
                f"This builder lost its lock on {self._store.label}, as another builder takes over from one that is "
                "suspended or cut off. It writes no more. Let the other finish, or run the same command again."
            )

    @contextmanager
    def held(self) -> Iterator[None]:
        """Take the lease, renew it from a thread, and release it on exit."""
        self._take()
        stop = threading.Event()

        def beat() -> None:
            while not stop.wait(self._store.HEARTBEAT):
                with suppress(GridiiError):
                    self._renew()

        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            with suppress(GridiiError):
                self.confirm()
                if self._is_ours(self._read()):
                    self._store.delete(LOCK)
