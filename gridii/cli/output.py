"""What the commands print and write."""

import os
import sys
from typing import TYPE_CHECKING, Any

import click

from gridii._files import output_file
from gridii._text import inert, printable
from gridii.errors import GridiiError

if TYPE_CHECKING:
    import pandas as pd


def note(text: str) -> None:
    click.echo(printable(text), err=True)


def write_csv(table: "pd.DataFrame", path: str | None, **options: Any) -> None:
    """To a file, or else to standard output. No cell starts like a formula."""
    safe = table.rename(columns=inert).rename_axis(index=inert(table.index.name))
    if safe.index.dtype.kind == "O":
        safe = safe.rename(index=inert)
    for name in safe.columns[[dtype.kind == "O" for dtype in safe.dtypes]]:
        safe[name] = safe[name].map(inert)
    if path is None:
        safe.to_csv(sys.stdout, lineterminator="\n", **options)
        return
    with output_file(path) as stream:
        safe.to_csv(stream, lineterminator="\n", **options)
    note(f"Wrote {path}.")


def refuse_existing(path: str) -> None:
    if os.path.lexists(os.path.expanduser(path)):
        raise GridiiError(f"{path} exists already. Choose another name, or pass --force to replace it.")


def check_text_name(path: str | None) -> None:
    if path and path.lower().endswith((".npy", ".xlsx", ".xls", ".parquet", ".gz", ".zip", ".json")):
        raise GridiiError(f"The output is plain CSV, which {path} would pass off as something else. End it in .csv.")
