"""Reading the files of a cube from a folder or a zip, each checked against the manifest."""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gridii._text import printable
from gridii.errors import CubeError
from gridii.storage.layout import ROOT, Variable, checksum
from gridii.storage.manifest import LARGEST_ROOT, Damage, Manifest, check_array, damaged, read_manifest

# read(key, size) gives at most `size` bytes of a file, or None if there is no such file.
Reader = Callable[[str, int], bytes | None]


def folder_reader(folder: Path) -> Reader:
    def read(key: str, size: int) -> bytes | None:
        path = folder / key
        if not path.is_file():
            return None
        with path.open("rb") as stream:
            return stream.read(min(size, path.stat().st_size))

    return read


@contextmanager
def local_reader(path: Path, label: str) -> Iterator[Reader]:
    try:
        if path.is_dir():
            yield folder_reader(path)
        elif path.is_file():
            with _open_zip(path, label) as archive:
                yield _zip_reader(archive, label)
        else:
            raise CubeError(f"There is no cube at {label}. Give 'default', 'paper', a cube's folder or zip, or a URL.")
    except OSError as error:
        raise CubeError(f"Cannot read the cube {label}: {error.strerror}. Check its permissions.") from None


def _open_zip(path: Path, label: str) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        with path.open("rb") as stream:
            if stream.read(2) == b"PK":
                raise damaged(label, ["the zip file is cut off or corrupt"]) from None
        raise CubeError(
            f"{label} is not a cube. Give a folder from `gridii build` or a zip from `gridii pack`."
        ) from None


def _cube_folder(names: list[str], label: str) -> str:
    """Where the cube lies in a zip: a folder zipped by hand keeps its name."""
    nodes = [name.removesuffix(ROOT) for name in names if name.rpartition("/")[2] == ROOT]
    parents = {node[: node.rfind("/", 0, -1) + 1] for node in nodes if node}
    groups = sorted(node for node in nodes if node in parents)
    if len(groups) > 1:
        shown = ", ".join(repr(printable(group[:-1] or ".")[:60]) for group in groups[:4])
        raise CubeError(f"{label} holds {len(groups)} cubes, in {shown}. Unzip it, and give the folder of one.")
    return min(groups or nodes, key=len, default="")


def _zip_reader(archive: zipfile.ZipFile, label: str) -> Reader:
    names = [name.replace("\\", "/") for name in archive.namelist()]  # PowerShell writes backslashes
    members, prefix = dict(zip(names, archive.infolist(), strict=True)), _cube_folder(names, label)

    def read(key: str, size: int) -> bytes | None:
        try:
            member = members[prefix + key]
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise Damage(f"{key} is zipped by a method other than store or deflate")
            with archive.open(member) as stream:
                return stream.read(size)
        except KeyError:
            return None
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
            raise Damage(f"{key} fails the zip file's checksum or cannot be unpacked") from None

    return read


def finished_manifest(read: Reader, label: str) -> Manifest:
    try:
        raw = read(ROOT, LARGEST_ROOT)
    except Damage as error:
        raise damaged(label, [str(error)]) from None
    if raw is None:
        raise CubeError(f"There is no cube at {label}: its metadata, {ROOT}, is missing. Check the path.")
    manifest = read_manifest(raw, label)
    if not manifest.complete:
        raise CubeError(f"The cube {label} is unfinished. Run the same `gridii build` command again to resume it.")
    return manifest


def checked_files(read: Reader, manifest: Manifest, label: str) -> Iterator[tuple[str, bytes]]:
    """Yield each sound file. After the last, raise an error that names all the others, if there are any."""
    problems = []
    for key, variable in manifest.files().items():
        try:
            yield key, _checked(read, manifest, key, variable)
        except Damage as error:
            problems.append(str(error))
    if problems:
        raise damaged(label, problems)


def _checked(read: Reader, manifest: Manifest, key: str, variable: Variable) -> bytes:
    name, is_metadata = key.partition("/")[0], key.endswith(ROOT)
    kind = "metadata" if is_metadata else "chunk"
    data = read(key, 2**16 + (0 if is_metadata else variable.chunk_bytes))
    if data is None:
        raise Damage(f"{kind} {key} is missing")
    declared = manifest.root["consolidated_metadata"]["metadata"][name]
    if is_metadata:
        try:
            metadata = json.loads(data)
            check_array(name, metadata, variable)
        except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
            metadata = None
        if metadata != declared:
            raise Damage(f"metadata {key} was edited")
    checksums, found = manifest.attributes["checksums"], checksum(data)
    if found != checksums.get(key):
        twin = next((other for other, value in checksums.items() if value == found), None)
        raise Damage(f"{kind} {key} fails its checksum" + (f" and holds the bytes of {twin!r:.60}" if twin else ""))
    if not is_metadata and any(codec["name"] == "blosc" for codec in declared["codecs"]):
        # Blosc trusts the two sizes in its header, so they are checked before it runs.
        unpacked, packed = (int.from_bytes(data[at : at + 4], "little") for at in (4, 12))
        if (unpacked, packed) != (variable.chunk_bytes, len(data)):
            raise Damage(f"chunk {key} claims a size that does not fit its shape")
    return data
