"""A cube as one zip file."""

import zipfile
from typing import IO

from gridii.storage.layout import ROOT, to_json
from gridii.storage.manifest import Manifest
from gridii.storage.sources import Reader, checked_files


def write_zip(read: Reader, manifest: Manifest, label: str, stream: IO[bytes], comment: bytes = b"") -> None:
    """Write a cube's checked files to ``stream`` as a zip.

    Chunks are compressed already, so they are only stored. Fixed dates make the same cube give the same zip.
    """
    with zipfile.ZipFile(stream, "w") as archive:
        archive.comment = comment

        def add(key: str, data: bytes) -> None:
            member = zipfile.ZipInfo(key)
            member.external_attr = 0o644 << 16
            archive.writestr(member, data)

        add(ROOT, to_json(manifest.root))
        for key, data in checked_files(read, manifest, label):
            add(key, data)
