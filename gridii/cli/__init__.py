"""The command line. Results go to standard output, and progress and notes to standard error.

flags        each command's flags, and the function that it runs
fitting      estimate, forecast and backtest
simulating   simulate, study and check
cubes        build, info, verify and pack
output       notes, CSV, JSON and pictures, and the checks of their file names
compiling    the note and the second process of a first run

This file has the group of commands, which turns gridii's errors into one line and an exit status of 1.
"""

import contextlib
import errno
import gc
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import click

from gridii._addresses import public_address, without_secrets
from gridii._version import __version__
from gridii.cli.flags import COMMANDS
from gridii.cli.output import note
from gridii.errors import CachedCubeWarning, GridiiError, GridiiWarning, LevelWarning

_YOUNG = 200_000  # objects between two searches for garbage. The imports alone make more, and none is garbage


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    text = f"Warning: {message}"
    note(*[text] if isinstance(message, GridiiWarning) else text.splitlines())  # dask's may hold a table


@contextlib.contextmanager
def _secrets_hidden(words: list[str]) -> Iterator[None]:
    """Keep the secrets of addresses out of click's usage errors, which quote the words of the command line."""
    try:
        yield
    except click.ClickException as error:
        text = error.message
        for word in [*words, *(option.partition("=")[2] for option in words)]:
            text = text.replace(word, public_address(word)).replace(repr(word), repr(public_address(word)))
        vars(error)["message"] = without_secrets(text)
        raise


class _Commands(click.Group):
    """A group whose commands report warnings and gridii's errors as notes, without a traceback."""

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        context.meta["gridii.words"] = list(args)
        with _secrets_hidden(list(args)):
            return super().parse_args(context, args)

    def invoke(self, context: click.Context) -> Any:
        with _secrets_hidden(context.meta["gridii.words"]), warnings.catch_warnings():
            warnings.simplefilter("ignore", GridiiWarning)  # the commands report these in their own place
            for kind in CachedCubeWarning, LevelWarning:  # which belong to no fit
                warnings.simplefilter("once", kind)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(context)
            except GridiiError as error:
                note(f"Error: {error}")
            except MemoryError:
                note("Error: out of memory. Use less data or a larger machine.")
        raise click.exceptions.Exit(1)


@click.group(cls=_Commands, commands=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gridii")
def commands() -> None:
    """Simulate a model once, and then fit it in milliseconds, by indirect inference on a precomputed cube."""


def main() -> None:
    """Run the command line."""
    gc.set_threshold(_YOUNG)
    for stream in sys.stdout, sys.stderr:  # a legacy console cannot show Ψ
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        try:
            commands(prog_name="gridii", max_content_width=100)
        finally:
            gc.freeze()  # or the exit would search all of them
            sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EPIPE):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit would try to write it again
        with contextlib.suppress(OSError):
            if error.errno != errno.EPIPE:
                note(f"Error: cannot write the output: {error.strerror}. Free some space, or write elsewhere.")
        sys.exit(1)
