"""Options that several commands share."""

import functools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import click

from gridii._files import refuse_address
from gridii.cli.output import note
from gridii.errors import ParameterError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def noting_compilation(default_model: str | None = None) -> Decorator:
    """Make a command say when it compiles. It must stand right above the command's function.

    ``default_model`` is the command's own, if it has another than ``gridii.estimate``.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            from gridii.cli.compiling import compiling

            two_factors = (given["model"] or default_model) == "two-factor"
            with compiling(given.get("quiet", False), two_factors):
                command(**given)

        return run

    return decorate


def together(*options: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def _ratio(text: str) -> float:
    try:
        top, _, bottom = str(text).partition("/")
        return float(Fraction(top) / Fraction(bottom)) if bottom else float(top)
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter(f"{text!r} is not a number such as 0.25 or 1/252.") from None


delta = click.option(
    "--delta", type=_ratio, metavar="NUMBER", help="Sampling interval in your unit of time, such as 1/252."
)
mean = click.option("--mean", type=float, help="The mean return per row. By default the risk assumes no drift.")
driver = together(
    click.option(
        "--driver", metavar="NAME", help="variance-gamma (the default), compound-poisson or normal-inverse-gaussian."
    ),
    click.option(
        "--shape",
        "--C",
        "shape",
        type=float,
        help="The driver's C, rate or alpha. It is 1 by default, but estimated for a driver without a cube.",
    ),
    click.option("--brownian", type=float, help="The driver's Brownian share of variance."),
)


def length(required: bool = True, text: str = "Returns in a sample.") -> Decorator:
    """The option -n. click would take the last of several in silence, where a user expects each to count."""

    def only_one(_: click.Context, __: click.Parameter, lengths: tuple[int, ...]) -> int | None:
        if len(set(lengths)) > 1:
            raise click.BadParameter("it takes one length. Run the command once for each.")
        return lengths[0] if lengths else None

    return click.option("-n", "--n", "n", type=int, multiple=True, required=required, callback=only_one, help=text)


cluster = together(
    click.option("--workers", type=int, help="Local worker processes; by default one for each core."),
    click.option("--scheduler", metavar="ADDRESS", help="A running dask scheduler, such as tcp://host:8786."),
)
spec = click.option("--spec", metavar="FILE", help="For a model of your own: the spec that names its functions.")
quiet = click.option("--quiet", is_flag=True, help="Show no progress bar.")
force = click.option("--force", is_flag=True, help="Replace the output file if it exists.")
weight = click.option("--weight", metavar="WEIGHT", help="Ω: identity, optimal, or a .npy or text file with a matrix.")
reading = together(
    click.option("--column", metavar="NAME", help="The column to read, by name or by position from 0."),
    click.option("--kind", type=click.Choice(["prices", "returns", "differences"]), help="How to read the values."),
    click.option("--date-column", metavar="NAME", help="The column of dates, or none."),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"])),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--duplicates", type=click.Choice(["first", "last"]), help="Which of one date's values to keep."),
    click.option("--missing", metavar="MARK", multiple=True, help="A further mark of missing values; may be repeated."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1250."),
    click.option("--ticker", metavar="NAME", help="The asset to read, from a file with the rows of several."),
    click.option("--drop-closed", is_flag=True, help="Leave out the rows of days on which the market was shut."),
    click.option("--every", metavar="SPAN", help="Merge bars or trades into longer bars, such as 5min or 1D."),
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def read(file: str, given: dict[str, Any]) -> Any:
    """The file's prices or returns. What was read goes to standard error."""
    from gridii.markets.readers.assets import load
    from gridii.tables.options import ReadOptions

    history = load(file, ReadOptions.among(given)).mended()
    for text in history.notes:
        note(text)
    return history.closes_alone() if given["ranges"] is False else history


def read_plain(file: str, given: dict[str, Any], count: int, names: Sequence[str] = ()) -> Any:
    """So many columns of the file's numbers, as they are written. ``names`` are those of the model's columns."""
    from gridii.tables import plain
    from gridii.tables.options import ReadOptions

    data = plain.read_plain(file, count, ReadOptions.among(given), names)
    for text in data.attrs["notes"]:
        note(text)
    return data


class WithParameters(click.Command):
    """A command that takes --model and a flag for each parameter. The models are imported only when it is used."""

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        from gridii.cogarch.models.registry import DEFAULT_MODEL, MODELS

        if all(option.name != "model" for option in self.params):
            flags = []
            for name, owners in _parameter_owners().items():
                shared = len(owners) == len(MODELS)
                text = None if shared else f"For --model {' or '.join(owners)}."
                flags.append(click.Option([f"--{name.replace('_', '-')}"], type=float, required=shared, help=text))
            model = click.Option(
                ["--model"], metavar="NAME", default=DEFAULT_MODEL, help=f"One of {', '.join(MODELS)}."
            )
            self.params[:0] = [model, *flags]
        return super().get_params(ctx)


def _parameter_owners() -> dict[str, list[str]]:
    from gridii.cogarch.models.registry import MODELS, keys_of

    owners: dict[str, list[str]] = {}
    for kind in MODELS.values():
        for name in keys_of(kind):
            owners.setdefault(name, []).append(kind.name)
    return owners


def chosen_parameters(given: dict[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in _parameter_owners() if given[name] is not None}


def chosen_driver(name: str | None, shape: float | None, brownian: float | None) -> Any:
    """The driver that the options name, or None if none of them is given."""
    from gridii.cogarch.models.drivers import driver_from_dict

    if name is None and shape is None and brownian is None:
        return None
    found = driver_from_dict({"name": name or "variance-gamma", "brownian": brownian or 0.0})
    return found if shape is None else found.with_shape(shape)


def chosen_weight(text: str | None) -> Any:
    import numpy as np

    if text in (None, "identity", "optimal"):
        return text
    refuse_address(text, ParameterError)
    try:
        if text.endswith(".npy"):
            return np.load(text, allow_pickle=False)
        with open(text, encoding="utf-8-sig") as stream:
            return np.loadtxt(line.replace(",", " ") for line in stream)
    except (OSError, ValueError, EOFError):
        raise ParameterError(
            f"--weight takes identity, optimal, or a file with a matrix of numbers, not {text!r}."
        ) from None
