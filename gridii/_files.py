"""The files that a user names. None may be an address, and an output is written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from gridii._addresses import is_address, public_address
from gridii.errors import DataError, GridiiError

PathLike = str | os.PathLike[str]
TEMPORARY_PREFIX = ".gridii-"


def refuse_address(name: object, kind: type[GridiiError] = DataError) -> None:
    """Refuse an address in place of an input file, before any part of it is taken for a name or a path."""
    if is_address(name):
        raise kind(f"{public_address(str(name))} is an address, and not a file. Download it first, and give its path.")


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a new file that takes the place of ``path`` once it is complete and on disk."""
    temporary = path.with_name(f"{TEMPORARY_PREFIX}{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.is_file():
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def check_output(path: PathLike, *inputs: PathLike | None) -> Path:
    """Resolve the path of an output file. It raises if no file can stand there, or if that is one of the inputs."""
    if is_address(path):
        raise GridiiError("This output must be a local file, not an address. Write it here, and then upload it.")
    target = Path(os.path.realpath(os.path.expanduser(path)))
    for source in inputs:
        if source is not None and os.path.exists(source) and target.exists() and target.samefile(source):
            raise GridiiError(f"{path} is the input file, which gridii never overwrites. Choose another name.")
    if target.exists() and not target.is_file():
        raise GridiiError(f"Cannot write {path}: it is a folder or a device. Give the name of a file.")
    if not target.parent.is_dir():
        raise GridiiError(f"Cannot write {path}: its folder does not exist. Create the folder or choose another.")
    return target


@contextmanager
def output_file(path: PathLike, *inputs: PathLike | None) -> Iterator[IO[bytes]]:
    """Open a file that the user named, to be written whole or not at all, and explain the system's errors."""
    try:
        with replacing(check_output(path, *inputs)) as stream:
            yield stream
    except OSError as error:
        raise GridiiError(f"Cannot write {path}: {error.strerror}. Any earlier file there is unchanged.") from None
