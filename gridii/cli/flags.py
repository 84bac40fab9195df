"""Each command's flags and help. A flag has the name of the Python keyword that it sets.

A command runs the function of its own name in another file of this package. That is imported only then, so that
``--help`` starts at once.
"""

import importlib
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import click

COMMANDS: list[click.Command] = []


class _Command(click.Command):
    """A command whose help groups its flags by who needs them. A group may be a function that makes its flags."""

    def __init__(self, function: str, text: str, *arguments: click.Argument) -> None:
        self._module, name = function.split(".")
        self.groups: dict[str, Any] = {}
        self._title = "Options"
        super().__init__(name, params=list(arguments), help=text, short_help=text.partition(". ")[0])
        COMMANDS.append(self)

    def titled(self, title: str) -> Self:
        """Start a group."""
        self._title = title
        return self

    def add(self, *flags: click.Option) -> Self:
        self.groups.setdefault(self._title, []).extend(flags)
        return self

    def flag(self, *arguments: Any, **more: Any) -> None:
        self.add(_flag(*arguments, **more))

    @cached_property
    def _flags(self) -> dict[str, Sequence[click.Option]]:
        return {title: flags() if callable(flags) else flags for title, flags in self.groups.items()}

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), *(flag for flags in self._flags.values() for flag in flags)]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, flags in self._flags.items():
            with formatter.section(title):
                formatter.write_dl([record for flag in flags if (record := flag.get_help_record(ctx))])

    def invoke(self, ctx: click.Context) -> None:
        """Call the function with the flags that have a value. The others keep Python's defaults."""
        given = {name: value for name, value in ctx.params.items() if value is not None and value != ()}
        getattr(importlib.import_module(f"gridii.cli.{self._module}"), str(self.name))(**given)


def _flag(names: str, kind: Any, text: str, **more: Any) -> click.Option:
    """``kind`` is a type, a list of choices, or the word that stands for a text in the help."""
    if kind is bool:
        return click.Option(names.split(), is_flag=True, default=None, help=text)
    if isinstance(kind, str):
        return click.Option(names.split(), metavar=kind, help=text, **more)
    return click.Option(names.split(), type=click.Choice(kind) if isinstance(kind, list) else kind, help=text, **more)


def _ratio(text: str) -> float:
    try:
        top, _, bottom = str(text).partition("/")
        return float(Fraction(top) / Fraction(bottom)) if bottom else float(top)
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter(f"{text!r} is not a number such as 0.25 or 1/252.") from None


def _one_length(_: click.Context, __: click.Parameter, lengths: tuple[int, ...]) -> int | None:
    """click would take the last of several in silence, where a user expects each to count."""
    if len(set(lengths)) > 1:
        raise click.BadParameter("it takes one length. Run the command once for each.")
    return lengths[0] if lengths else None


def _point(_: click.Context, flag: click.Parameter, lists: tuple[str, ...]) -> dict[str, float | str] | None:
    """The values of --at or --fixed by name, or None without any."""
    point: dict[str, float | str] = {}
    for pair in (pair.strip() for text in lists for pair in text.split(",")):
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not name or not equals:
            raise click.BadParameter(f"{pair!r} is not NAME=VALUE. Write a=0.5,b=2, with decimal points.")
        if name in point:
            raise click.BadParameter(f"{name} has two values. Run the command once for each.")
        try:
            point[name] = value if flag.name == "fixed" and value.isidentifier() else float(value)
        except ValueError:
            raise click.BadParameter(f"the value in {pair!r} is not a number. Write a=0.5,b=2.") from None
    return point or None


def _process() -> list[click.Option]:
    """The model, a flag for each of the models' parameters, and the driver."""
    from gridii.cogarch.models.registry import DEFAULT_MODEL, MODELS, keys_of

    flags = [_flag("--model", "NAME", f"One of {', '.join(MODELS)}.", default=DEFAULT_MODEL)]
    for name in dict.fromkeys(name for kind in MODELS.values() for name in keys_of(kind)):
        owners = [kind.name for kind in MODELS.values() if name in keys_of(kind)]
        text = "" if len(owners) == len(MODELS) else f"For --model {' or '.join(owners)}."
        flags.append(_flag(f"--{name.replace('_', '-')}", float, text, required=not text))
    return [*flags, *_DRIVER]


_FILE, _CUBE = click.Argument(["file"]), click.Argument(["cube"])
_FILES = click.Argument(["files"], metavar="FILE...", nargs=-1, required=True)
_JSON = _flag("--json as_json", bool, "Print one JSON object.")
_QUIET = _flag("--quiet", bool, "Show no progress, and no report on a build.")
_FORCE = _flag("--force", bool, "Replace the output file if it exists.")
_PLOT = _flag("--plot", "FILE", "Draw the result into a .png, .pdf or .svg file.")
_LEVEL = _flag("--level", float, "Of the intervals; 0.95 by default.")
_SEED = _flag("--seed", int, "The same seed gives the same samples.")
_SPEC = _flag("--spec", "FILE", "For a model of your own: the spec that names its functions.")
_LENGTH = _flag("-n --n n", int, "Returns in a sample.", multiple=True, required=True, callback=_one_length)
_DELTA = _flag("--delta", _ratio, "Sampling interval in your unit of time, such as 1/252.", metavar="NUMBER")
_CLUSTER = [
    _flag("--workers", int, "Local worker processes; by default one for each core."),
    _flag("--scheduler client", "ADDRESS", "A running dask scheduler, such as tcp://host:8786."),
    _QUIET,
]
_DRIVER = [
    _flag("--driver", "NAME", "variance-gamma (the default), compound-poisson or normal-inverse-gaussian."),
    _flag("--shape --C shape", float, "The driver's C, rate or alpha. Without it a fit estimates that; else it is 1."),
    _flag("--brownian", float, "The driver's Brownian share of variance."),
]
_CLASSICAL = [
    _flag("--order", int, "Lags for ii-star, mm and opb; 70 by default."),
    _flag("--weight", "WEIGHT", "Ω: identity, optimal, or a .npy or text file with a matrix."),
]
_PRICES = [
    _flag("--clock", "NAME", "market (the default), an exchange's code such as XNYS, calendar or none."),
    _flag("--ranges/--no-ranges", bool, "Use any highs, lows or realised variance, as by default."),
    _flag("--mean", float, "The mean return per row. By default the risk assumes no drift."),
    _flag("--kind", ["prices", "returns", "differences"], "How to read the values, also for your own model."),
    _flag("--ticker", "NAME", "The asset to read, from a file of several."),
    _flag("--every", "SPAN", "Merge bars or trades into longer bars, such as 5min or 1D."),
    _flag("--drop-closed", bool, "Leave out the rows of days on which the market was shut."),
    _flag("--duplicates", ["first", "last"], "Which of one date's values to keep."),
    _flag("--missing", "MARK", "A further mark of missing values; may be repeated.", multiple=True),
]
_READING = [
    _flag("--column", "NAME", "The column to read, by name or by position from 0. For your own model a,b reads two."),
    _flag("--date-column", "NAME", "The column of dates, or none."),
    _flag("--date-order", ["dmy", "mdy", "ymd"], "The order of day, month and year."),
    _flag("--decimal", [".", ","], "The decimal mark."),
    _flag("--sheet", "NAME", "The sheet of a workbook."),
    _flag("--encoding", "NAME", "The text encoding, such as cp1250."),
]
_RISK = [
    _flag("--level levels", float, "A tail probability; may be repeated. 0.01 and 0.05 by default.", multiple=True),
    _flag("--model", "NAME", "two-factor (the default), cogarch or gjr."),
    _flag("--positions", "LIST", "A portfolio's, as in AAPL=6e5,TLT=-4e5, or a file, or -1."),
    _flag("--events", "FILE", "Past and coming dates, with any of kind, ticker and timing."),
    _flag("--predictors", "FILE", "Dated series such as the VIX; may be repeated.", multiple=True),
    _JSON,
]
_OF_FILES = {"For prices": _PRICES, "Where the file is ambiguous": _READING}


# Each command follows with its own flags.
text = "Fit the prices or returns in FILE, or for a cube of your own model its numbers. - is standard input."
command = _Command("fitting.estimate", text, _FILE).titled("For any model")
command.flag("--cube", "CUBE", "default, two-factor, paper, a folder, a zip or a URL.")
command.flag("--spec", "FILE", "In place of a cube: a spec with ranges, for simulations near this sample's answer.")
command.flag("--given", "NAME,...", "For --spec: the columns of FILE that are covariates.", multiple=True)
command.add(*_CLUSTER[:2])
command.flag("--statistic", "FILE.py:NAME", "The function that a cube of your own was built with.")
command.flag("--method", "NAME", "ii (the default) or argmin. For the COGARCH also local, ii-star, mm, opb or pml.")
command.flag("--fixed", "NAME=VALUE,...", "Hold these at values, or equal, as in a=b.", multiple=True, callback=_point)
command.flag("--window", int, "Fit rolling windows of this many rows.")
command.flag("--step", int, "Rows between windows; 1 by default.")
command.flag("--expanding", bool, "Let the windows grow from the first row.")
command.flag("-o --output", "FILE", "Write CSV: the rolling fits, the members, or each return's volatility.")
command.flag("--save", "FILE", "Save the fit as JSON.")
command.add(_LEVEL, _PLOT, _JSON, _QUIET).titled("For a long file of many samples")
command.flag("--by", "NAME", "The column that names each row's member, such as a participant. Each gets its own fit.")
command.flag("--pool", bool, "Fit the members as one group, with a centre and a spread for each parameter.")
command.flag("--shared", "NAME,...", "Pool them, with one value of these parameters for all.", multiple=True)
command.titled("For the COGARCH models")
command.flag("--model", "NAME", "cogarch (the default), two-factor, gjr, or that of the cube.")
command.flag("--forecast", int, "Add the volatility and the risk this far ahead.", metavar="STEPS")
command.flag("--fit", "FILE", "Apply this saved fit, and estimate nothing.")
command.flag("--speed-ratio", float, "For two factors; 10 by default.")
command.add(*_DRIVER, _DELTA, *_CLASSICAL).groups |= _OF_FILES

text = "Tomorrow's and next week's risk, from the prices or returns in FILE, or of a portfolio in several."
command = _Command("fitting.forecast", text, _FILES)
command.flag("--horizon", int, "Steps ahead; 10 by default.")
command.flag("--until", "DATE", "In place of --horizon: a date, a time or close, to forecast up to.")
command.flag("--fit", "FILE", "Go on from this saved fit. FILE then needs only the latest rows.")
command.flag("--save", "FILE", "Save the fit after the last row. It may replace that of --fit.")
command.add(*_RISK).groups |= _OF_FILES

text = "Forecast each return of FILE from the returns before it, and score the forecasts."
command = _Command("fitting.backtest", text, _FILES)
command.flag("--window", int, "Returns in each fit; 2500 by default.")
command.flag("--refit", int, "Returns between fits; 500 by default.")
command.flag("--expanding", bool, "Fit on all earlier returns.")
command.flag("--horizon", int, "Steps that each forecast sums; 1 by default.")
command.flag("-o --output", "FILE", "Write the forecasts as CSV.")
command.add(*_RISK, _PLOT, _QUIET).groups |= _OF_FILES

command = _Command("simulating.simulate", "Write simulated returns, one on each line.")
command.groups["The process"] = _process
command.add(_LENGTH, _DELTA, _SEED, _FORCE)
command.flag("--volatility", bool, "Write CSV with the spot volatility at each interval's start as well.")
command.flag("-o --output", "FILE", "Write here, and not to standard output.")

text = "Compare estimators on simulated samples. Each figure has its Monte Carlo error in brackets."
command = _Command("simulating.study", text)
command.groups["The process"] = _process
command.flag("--method methods", "NAME,...", "default, which estimates the shape, or any of estimate's.", multiple=True)
command.flag("--cube", "CUBE", "The cube for ii and argmin.")
command.flag("--samples", int, "Their number; 1000 by default.")
command.flag("--drop", bool, "The paper's rule: drop a sample if any estimator fails or leaves Ψ(4) < 0.")
command.flag("-o --output --csv output", "FILE", "Write the table as CSV.")
command.add(_LENGTH, *_CLASSICAL, _SEED, _LEVEL, _PLOT, *_CLUSTER)

text = "Estimate fresh samples from CUBE, and say whether its answers hold. If they do not, it exits with 1."
command = _Command("simulating.check", text, _CUBE)
command.flag(
    "-n --n n", int, "The samples' length; by default the cube's longest.", multiple=True, callback=_one_length
)
command.flag("--samples", int, "Their number; 400 by default.")
command.flag("--at", "NAME=VALUE,...", "Check one point and not the whole grid.", multiple=True, callback=_point)
command.add(_SPEC, _SEED, _PLOT, _JSON, *_CLUSTER)

text = "Build the cube that SPEC describes into STORE, a folder or an S3 URL. Run it again to resume."
command = _Command("cubes.build", text, click.Argument(["spec"]), click.Argument(["store"], required=False))
command.flag("--extend", "CUBE", "Start from this finished cube, and simulate only the further paths.")
command.flag("--chunk-nodes", int, "The most nodes, or simulations, in a chunk. It changes none of the numbers.")
command.flag("--dry-run", bool, "Print the nodes, the size and the measured cost, and build nothing.")
command.add(_PLOT, *_CLUSTER)

text = "Describe CUBE: default, two-factor, paper, a folder, a zip or a URL, or a build that is unfinished."
_Command("cubes.info", text, _CUBE).add(_JSON)

text = "Check every file of CUBE against its checksum, and name what is damaged. A URL is downloaded afresh."
command = _Command("cubes.verify", text, _CUBE).add(_SPEC)
text = "Also simulate some random nodes again, 8 by default, and compare."
command.flag("--resimulate", click.IntRange(min=1), text, is_flag=False, flag_value=8, metavar="[NODES]")

_Command("cubes.pack", "Write CUBE as one zip FILE, a path or an S3 URL.", _CUBE, _FILE).add(_FORCE)
