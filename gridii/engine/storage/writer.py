"""Writing a cube so that a build can stop at any moment and go on later.

Nothing is written until there is work to keep. The root metadata then comes first, and says "unfinished". A chunk's
receipt, with its checksums, is written after the chunk. The root is replaced last, and only then does the cube answer
queries.
"""

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridii._files import TEMPORARY_PREFIX
from gridii.engine.cube.arrays import Arrays
from gridii.engine.cube.grid import Box
from gridii.engine.cube.spec import SpecReader
from gridii.engine.storage.layout import ROOT, Layout, checksum, fingerprint, to_json
from gridii.engine.storage.manifest import LARGEST_ROOT, Manifest, read_manifest
from gridii.engine.storage.pack import checked_files
from gridii.engine.storage.targets import Target
from gridii.errors import BuildError, CubeError

_WORK = f"{TEMPORARY_PREFIX}work"  # a folder of receipts, INDEX.json, and of running sums, INDEX.npz
_ANY_SIZE = 2**40


class Writer:
    """Writes one cube into a store that is held. ``provenance`` says what builds it, and goes into the root."""

    def __init__(self, target: Target, layout: Layout, provenance: dict[str, Any]) -> None:
        self.layout = layout
        self._target = target
        self._provenance = provenance
        self._checksums: dict[str, str] = {}
        self._skeleton = layout.skeleton()
        self._root(complete=False)  # what could not be opened is not built
        self._work = set(target.names(_WORK))
        self._has_begun = False

    def _root(self, complete: bool) -> tuple[bytes, Manifest]:
        """The root metadata as it stands, as bytes and as the manifest that a reader would make of them."""
        attributes = {"spec": self.layout.grid.spec.table, "chunk": list(self.layout.chunk), **self._provenance}
        root = self.layout.root(self._skeleton, attributes | {"complete": complete, "checksums": self._checksums})
        root["attributes"]["fingerprint"] = fingerprint(root)
        raw = to_json(root)
        return raw, read_manifest(raw, self._target.label, self.layout.grid.model.read_spec)

    def _write_files(self, files: dict[str, bytes]) -> dict[str, str]:
        """Write files, note their checksums for the root, and return those."""
        for key, data in files.items():
            self._target.write(key, data)
        checksums = {key: checksum(data) for key, data in files.items()}
        self._checksums |= checksums
        return checksums

    def _begin(self) -> None:
        """Write the unfinished root and the skeleton, before this run's first other file."""
        if not self._has_begun:
            raw, _ = self._root(complete=False)
            self._target.write(ROOT, raw)
            self._write_files(self._skeleton)
            self._has_begun = True

    def _read_work(self, name: str) -> bytes:
        """A file of the work folder, or no bytes if it is not there."""
        if name not in self._work:
            return b""
        return self._target.read(f"{_WORK}/{name}", _ANY_SIZE) or b""

    def has_chunk(self, index: int) -> bool:
        """Whether an earlier run finished this chunk, and its files are still sound. If so, they join the root."""
        try:
            receipt = dict(json.loads(self._read_work(f"{index}.json")))
        except (ValueError, TypeError):
            return False
        if not receipt or any(checksum(self._target.read(key, _ANY_SIZE) or b"") != receipt[key] for key in receipt):
            return False
        self._checksums |= receipt
        return True

    def write_chunk(self, index: int, box: Box, arrays: Arrays) -> None:
        """Write a finished chunk and then its receipt, and drop its running sums."""
        self._begin()
        receipt = self._write_files(self.layout.encode(box, arrays))
        self._target.write(f"{_WORK}/{index}.json", to_json(receipt))
        if f"{index}.npz" in self._work:
            self._target.remove(f"{_WORK}/{index}.npz")

    def write_partial(self, index: int, arrays: dict[str, Any]) -> None:
        """Keep the running sums of a chunk that is not finished."""
        self._begin()
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        self._target.write(f"{_WORK}/{index}.npz", buffer.getvalue())
        self._work.add(f"{index}.npz")

    def read_partial(self, index: int) -> dict[str, np.ndarray] | None:
        """The running sums of a chunk, or None if there are none or they are damaged."""
        try:
            with np.load(io.BytesIO(self._read_work(f"{index}.npz")), allow_pickle=False) as saved:
                return dict(saved)
        except (ValueError, EOFError, zipfile.BadZipFile):
            return None

    def finish(self) -> Manifest:
        """Replace the root by one that says "complete", once every chunk is written."""
        self._begin()
        raw, manifest = self._root(complete=True)
        self._target.write(ROOT, raw)
        return manifest


def existing(target: Target, layout: Layout, provenance: dict[str, Any], read_spec: SpecReader) -> Manifest | None:
    """The manifest of this same cube if the store holds it, None if the store is empty, and an error otherwise."""
    if all(name.startswith(TEMPORARY_PREFIX) for name in target.names()):
        return None
    raw = target.read(ROOT, LARGEST_ROOT)
    if raw is None:
        raise BuildError(f"{target.label} is not empty and holds something other than a cube. Choose a new folder.")
    try:
        manifest = read_manifest(raw, target.label, read_spec)
    except CubeError as error:
        raise BuildError(f"{error} Nothing there was changed: build into a new folder.") from None
    if changed := layout.grid.spec.differences(manifest.layout.grid.spec):
        remedy = "build into a new folder" + (" with --extend to add paths to it" if changed == ["paths"] else "")
        raise BuildError(f"{target.label} holds a cube of a different spec ({', '.join(changed)} differs): {remedy}.")
    if manifest.attributes.get("engine") != provenance["engine"]:
        how = "built" if manifest.complete else "started"
        remedy = "Build" if manifest.complete else "Resume it with that version, or build"
        raise BuildError(f"{target.label} was {how} by a gridii that gives other numbers. {remedy} into a new folder.")
    if not manifest.complete and manifest.attributes.get("extends") != provenance.get("extends"):
        raise BuildError(f"{target.label} was started with another --extend. Repeat the command that started it.")
    return manifest


def progress_in(target: Target, layout: Layout) -> list[int]:
    """The paths that an unfinished store holds for each chunk of its layout. It writes nothing, and takes no lock."""
    writer = Writer(target, layout, {"versions": {}})

    def paths(index: int) -> int:
        if writer.has_chunk(index):
            return layout.grid.spec.paths
        saved = writer.read_partial(index)
        return int(saved["paths"]) if saved else 0

    return [paths(index) for index, _ in enumerate(layout.grid.boxes(layout.chunk))]


@contextmanager
def claim(
    target: Target, layout: Layout, provenance: dict[str, Any], read_spec: SpecReader
) -> Iterator[Writer | Manifest]:
    """Hold the store. Gives a writer, or the manifest if the cube is finished and sound already.

    A new build must first meet its model's assumptions. One that is begun has, so it does not pay for that again.
    """
    # It is looked at before the lock is taken, which would leave a file in a stranger's folder.
    found = existing(target, layout, provenance, read_spec)
    if found and found.complete and not any(name.startswith(TEMPORARY_PREFIX) for name in target.names()):
        yield _sound(target, found)
        return
    if found is None:
        layout.grid.model.check_assumptions(layout.grid.spec)
    with target.locked():
        found = existing(target, layout, provenance, read_spec)
        if found and found.complete:
            yield _sound(target, found)
        else:
            if found is None:
                target.remove(_WORK)  # receipts without a root are of an unknown spec
            target.sweep()
            yield Writer(target, Layout(layout.grid, found.layout.chunk) if found else layout, provenance)
        target.remove(_WORK)


def _sound(target: Target, manifest: Manifest) -> Manifest:
    """Return the manifest, once every file has passed its check."""
    for _ in checked_files(target.read, manifest, target.label):
        pass
    return manifest
