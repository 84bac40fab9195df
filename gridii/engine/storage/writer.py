"""Writing a cube so that a build can stop at any moment and go on later.

Nothing is written until there is work to keep. The root metadata then comes first, and says "unfinished". A chunk's
receipt, with its checksums, is written after the chunk. The root is replaced last, and only then does the cube answer
queries.
"""

import io
import json
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from gridii._files import TEMPORARY_PREFIX
from gridii.engine.cube.arrays import Arrays
from gridii.engine.cube.grid import Box
from gridii.engine.cube.spec import SpecReader
from gridii.engine.storage.layout import ROOT, Layout, checksum, fingerprint, to_json
from gridii.engine.storage.manifest import LARGEST_ROOT, Manifest, read_manifest
from gridii.engine.storage.targets import Target
from gridii.errors import BuildError, CubeError

_WORK = f"{TEMPORARY_PREFIX}work"  # a folder of receipts, INDEX.json, and of running sums, INDEX.npz
_ANY_SIZE = 2**40


def _checksums(files: dict[str, bytes]) -> dict[str, str]:
    return {key: checksum(data) for key, data in files.items()}


class Writer:
    """Writes one cube into a store that is held. ``provenance`` says what builds it, and goes into the root."""

    def __init__(self, target: Target, layout: Layout, provenance: dict[str, Any]) -> None:
        self.layout = layout
        self._target = target
        self._provenance = provenance
        self._skeleton = layout.skeleton()
        self._checksums = _checksums(self._skeleton)
        self._opening = {ROOT: self._root(complete=False)[0]} | self._skeleton  # written before this run's first file
        self._work = set(target.names(_WORK))

    def _root(self, complete: bool) -> tuple[bytes, Manifest]:
        """The root metadata as it stands, as bytes and as a manifest. What could not be opened is not built."""
        attributes = {"spec": self.layout.grid.spec.table, "chunk": list(self.layout.chunk), **self._provenance}
        root = self.layout.root(self._skeleton, attributes | {"complete": complete, "checksums": self._checksums})
        root["attributes"]["fingerprint"] = fingerprint(root)
        raw = to_json(root)
        return raw, read_manifest(raw, self._target.label, self.layout.grid.model.read_spec)

    def _write(self, files: dict[str, bytes]) -> None:
        """Write files in their order."""
        for key, data in [*self._opening.items(), *files.items()]:
            self._target.write(key, data)
        self._opening = {}

    def _read_work(self, name: str) -> bytes:
        """A file of the work folder, or no bytes if it is not there."""
        return (name in self._work and self._target.read(f"{_WORK}/{name}", _ANY_SIZE)) or b""

    def write_chunk(self, index: int, box: Box, arrays: Arrays) -> None:
        """Write a finished chunk and then its receipt, and drop its running sums."""
        files = self.layout.encode(box, arrays)
        receipt = _checksums(files)
        self._write(files | {f"{_WORK}/{index}.json": to_json(receipt)})
        self._checksums |= receipt
        if f"{index}.npz" in self._work:
            self._target.remove(f"{_WORK}/{index}.npz")

    def write_partial(self, index: int, arrays: dict[str, Any]) -> None:
        """Keep the running sums of a chunk that is not finished."""
        np.savez(buffer := io.BytesIO(), **arrays)
        self._write({f"{_WORK}/{index}.npz": buffer.getvalue()})
        self._work.add(f"{index}.npz")

    def read_partial(self, index: int) -> dict[str, np.ndarray]:
        """The running sums of a chunk, which are empty if there are none or they are damaged."""
        with suppress(ValueError, EOFError, zipfile.BadZipFile):
            return dict(np.load(io.BytesIO(self._read_work(f"{index}.npz")), allow_pickle=False))
        return {}

    def paths_done(self, index: int) -> int:
        """How many paths of a chunk earlier runs have kept. If that is all, the chunk's files join the root."""
        with suppress(ValueError, TypeError):
            receipt = dict(json.loads(self._read_work(f"{index}.json")))
            if receipt and receipt == _checksums({key: self._target.read(key, _ANY_SIZE) or b"" for key in receipt}):
                self._checksums |= receipt
                return self.layout.grid.spec.paths
        return int(self.read_partial(index).get("paths", 0))

    def finish(self) -> Manifest:
        """Replace the root by one that says "complete", once every chunk is written."""
        raw, manifest = self._root(complete=True)
        self._write({ROOT: raw})
        return manifest


def existing(target: Target, layout: Layout, provenance: dict[str, Any], read_spec: SpecReader) -> Manifest | None:
    """The manifest of this same cube if the store holds it, None if the store is empty, and an error otherwise."""
    if all(name.startswith(TEMPORARY_PREFIX) for name in target.names()):
        return None
    if (raw := target.read(ROOT, LARGEST_ROOT)) is None:
        raise BuildError(f"{target.label} is not empty and holds something other than a cube. Choose a new folder.")
    try:
        manifest = read_manifest(raw, target.label, read_spec)
    except CubeError as error:
        raise BuildError(f"{error} Nothing there was changed: build into a new folder.") from None
    if changed := layout.grid.spec.differences(manifest.layout.grid.spec):
        remedy = "build into a new folder" + (" with --extend to add paths to it" if changed == ["paths"] else "")
        raise BuildError(f"{target.label} holds a cube of a different spec ({', '.join(changed)} differs): {remedy}.")
    if manifest.attributes.get("engine") != provenance["engine"]:
        raise BuildError(f"{target.label} was built by a gridii that gives other numbers. Use that, or a new folder.")
    if not manifest.complete and manifest.attributes.get("extends") != provenance.get("extends"):
        raise BuildError(f"{target.label} was started with another --extend. Repeat the command that started it.")
    return manifest


def progress_in(target: Target, layout: Layout) -> list[int]:
    """The paths that an unfinished store holds for each chunk of its layout. It writes nothing, and takes no lock."""
    return list(map(Writer(target, layout, {"versions": {}}).paths_done, range(layout.chunk_count)))


def write_cube(
    target: Target, layout: Layout, provenance: dict[str, Any], read_spec: SpecReader, fill: Callable[[Writer], None]
) -> Manifest:
    """Hold the store, and have ``fill`` write the chunks that it lacks. A cube that is finished is only verified.

    A new build must first meet its model's assumptions. One that is begun has, so it does not pay for that again.
    """
    # The store is looked at before the lock is taken, which would leave a file in a stranger's folder.
    found = existing(target, layout, provenance, read_spec)
    if found is None:
        layout.grid.model.check_assumptions(layout.grid.spec)
    elif found.complete and not any(name.startswith(TEMPORARY_PREFIX) for name in target.names()):
        found.verify(target.read)
        return found
    with target.locked():
        found = existing(target, layout, provenance, read_spec)
        if found is None:
            target.remove(_WORK)  # receipts without a root are of an unknown spec
        if found and found.complete:
            found.verify(target.read)
        else:
            writer = Writer(target, Layout(layout.grid, found.layout.chunk) if found else layout, provenance)
            fill(writer)
            found = writer.finish()
        target.remove(_WORK)
    return found
