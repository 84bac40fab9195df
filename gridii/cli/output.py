"""What the commands print and write."""

import json
import os
import sys
from typing import TYPE_CHECKING, Any

import click

from gridii._addresses import without_secrets
from gridii._files import check_output, output_file
from gridii._text import inert, printable
from gridii.errors import GridiiError, ParameterError

if TYPE_CHECKING:
    import pandas as pd


def note(text: str) -> None:
    """Print a line on standard error."""
    click.echo(printable(without_secrets(text)), err=True)


def write_csv(table: "pd.DataFrame", path: str | None, **options: Any) -> None:
    """Write a table to a file, or else to standard output, with no cell that starts like a formula."""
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
    """Refuse a name for a CSV file that ends like another format's."""
    if path and path.lower().endswith((".npy", ".xlsx", ".xls", ".parquet", ".gz", ".zip", ".json")):
        raise GridiiError(f"The output is plain CSV, which {path} would pass off as something else. End it in .csv.")


def input_path(file: str) -> str:
    """The path of a command's FILE. Standard input may be redirected from a file, which no output may replace."""
    return "/dev/stdin" if file == "-" else file


def check_outputs(outputs: dict[str, str | None], inputs: tuple[str | None, ...]) -> None:
    """Check that the outputs, given by flag, can be written and are neither inputs nor one another.

    A command calls it before any work, so that nothing is lost to a slip.
    """
    paths = [check_output(path, *inputs) for path in outputs.values() if path is not None]
    check_text_name(outputs["output"])
    if len(set(paths)) < len(paths):
        *first, last = (f"--{flag}" for flag in outputs)
        raise ParameterError(f"{', '.join(first)} and {last} must name different files.")
    if outputs["plot"]:
        from gridii.plots.figures import picture_format

        picture_format(outputs["plot"])


def write_picture(figure: Any, path: str) -> None:
    from gridii.plots.figures import save_figure

    save_figure(figure, path)
    note(f"Wrote {path}.")


def print_json(document: dict[str, Any]) -> None:
    """Print a document on standard output, and repeat its warnings on standard error."""
    for text in document["warnings"]:
        note(f"Warning: {text}")
    click.echo(json.dumps(document, indent=2, allow_nan=False))
