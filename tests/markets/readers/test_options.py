"""The readers' options are picked by name, so a name that differs would be passed over in silence."""

import dataclasses
import inspect

import click

import gridii
from gridii.cli import commands
from gridii.tables.options import CALLERS_OWN, ReadOptions

DEFAULTS = {name: value for name, value in dataclasses.asdict(ReadOptions()).items() if name not in CALLERS_OWN}


def defaults_of(reader):
    parameters = inspect.signature(reader).parameters
    return {name: parameter.default for name, parameter in parameters.items() if name != "path"}


def test_the_readers_and_the_commands_have_the_same_options():
    assert defaults_of(gridii.read_returns) | {"every": None} == DEFAULTS
    assert defaults_of(gridii.read_prices) | {"kind": None} == DEFAULTS
    for name in "estimate", "forecast", "backtest":
        command = commands.commands[name]
        assert DEFAULTS.keys() < {flag.name for flag in command.get_params(click.Context(command))}
