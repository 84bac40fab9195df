"""One builder at a time, where the operating system has no lock to give.

The holder keeps changing a small file. One that stands still for four beats is stale, so no two clocks are compared.
"""

import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

import psutil

from gridii._files import TEMPORARY_PREFIX
from gridii.errors import BuildError, GridiiError

LOCK = f"{TEMPORARY_PREFIX}lock"
LARGEST_LEASE = 1000


class Leased(Protocol):
    label: str
    HEARTBEAT: float

    def read(self, key: str, size: int) -> bytes | None: ...

    def swap_lease(self, expected: Callable[[bytes | None], bool], new: bytes) -> bool: ...

    def delete(self, key: str) -> None: ...


def busy(label: str) -> BuildError:
    return BuildError(f"Another builder is writing to {label} and holds its lock. Wait for it, or stop it.")


def _holder_is_dead(lease: bytes) -> bool:
    try:
        holder = json.loads(lease)
        return holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["pid"])
    except (ValueError, KeyError, TypeError):
        return False


class Lease:
    def __init__(self, store: Leased) -> None:
        self._store, self._owner, self._renewing = store, secrets.token_hex(8), threading.Lock()
        self._lost, self._renewed_at = False, (0.0, 0.0)

    def _read(self) -> bytes | None:
        return self._store.read(LOCK, LARGEST_LEASE)

    def _is_ours(self, lease: bytes | None) -> bool:
        return lease is not None and self._owner.encode() in lease

    def _write(self, expected: Callable[[bytes | None], bool]) -> bool:
        started = time.monotonic(), time.time()
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "owner": self._owner, "beat": secrets.token_hex(8)}
        # A write that landed but whose answer was lost is tried again, and then refused.
        if not (self._store.swap_lease(expected, json.dumps(holder).encode()) or self._is_ours(self._read())):
            return False
        self._renewed_at = started
        return True

    def _take(self) -> None:
        seen = self._read()
        for _ in range(0 if seen is None or _holder_is_dead(seen) else 20):
            time.sleep(self._store.HEARTBEAT / 5)
            if self._read() != seen:
                break
        if not self._write(lambda found: found in (seen, None)):
            raise busy(self._store.label)

    def _renew(self) -> None:
        with self._renewing:
            self._lost = self._lost or not self._write(self._is_ours)

    def confirm(self) -> None:
        """Call it before each write. The monotonic clock stops while a machine sleeps, so both clocks are read."""
        if max(time.monotonic() - self._renewed_at[0], time.time() - self._renewed_at[1]) > 2 * self._store.HEARTBEAT:
            self._renew()
        if self._lost:
            raise BuildError(
                f"This builder lost its lock on {self._store.label}, as another builder takes over from one that is "
                "suspended or cut off. It writes no more. Let the other finish, or run the same command again."
            )

    @contextmanager
    def held(self) -> Iterator[None]:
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
