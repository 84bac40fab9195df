"""What the commands print and write."""

import json
import os
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from gridii._addresses import without_secrets
from gridii._files import check_output, output_file
from gridii._text import inert, listed, printable
from gridii.errors import GridiiError, ParameterError

if TYPE_CHECKING:
    import pandas as pd
_OTHER_FORMATS = ".npy", ".xlsx", ".xls", ".parquet", ".gz", ".zip", ".json"


def note(*texts: str) -> None:
    """Print a line for each on standard error."""
    for text in texts:
        click.echo(printable(without_secrets(text)), err=True)


def write_csv(table: "pd.DataFrame", path: str | None, **options: Any) -> None:
    """Write a table to a file, or else to standard output, with no cell that starts like a formula."""
    safe = table.rename(columns=inert).rename_axis(index=inert(table.index.name or "row"))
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


def print_result(shown: str | dict[str, Any], notes: Sequence[str] = ()) -> None:
    """Print text or a document on standard output, after the notes and a document's warnings on standard error."""
    note(*notes, *(() if isinstance(shown, str) else (f"Warning: {text}" for text in shown.get("warnings", ()))))
    click.echo(shown if isinstance(shown, str) else json.dumps(shown, indent=2, allow_nan=False))


def check_outputs(outputs: Mapping[str, str | None], *inputs: str | None) -> None:
    """Check that the outputs, given by flag, can be written and are neither inputs nor one another.

    A command calls it before any work, so that nothing is lost to a slip. Standard input may come from a file.
    """
    sources = ["/dev/stdin" if name == "-" else name for name in inputs]
    paths = {f"--{flag}": check_output(path, *sources) for flag, path in outputs.items() if path is not None}
    if len(set(paths.values())) < len(paths):
        raise ParameterError(f"{listed(list(paths))} must name different files.")
    if (path := outputs.get("output") or "").lower().endswith(_OTHER_FORMATS):
        raise GridiiError(f"The output is plain CSV, which {path} would pass off as something else. End it in .csv.")
    if picture := outputs.get("plot"):
        from gridii.plots.figures import picture_format

        picture_format(picture)


def write_picture(figure: Any, path: str) -> None:
    with output_file(path) as stream:
        figure.savefig(stream, format=path.rpartition(".")[2].lower(), dpi=110)
    note(f"Wrote {path}.")
