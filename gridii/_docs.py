"""Parts of docstrings that several public calls share."""

from collections.abc import Callable
from string import Template
from textwrap import indent
from typing import TypeVar

Function = TypeVar("Function", bound=Callable)


def with_docs(**parts: str) -> Callable[[Function], Function]:
    """Put each part where the function's docstring has ``$name`` on a line of its own."""

    def fill(function: Function) -> Function:
        if function.__doc__:  # python -OO drops docstrings
            line = next(line for line in function.__doc__.splitlines() if line.lstrip().startswith("$"))
            margin = line.partition("$")[0]
            indented = {name: indent(text, margin).strip() for name, text in parts.items()}
            function.__doc__ = Template(function.__doc__).substitute(indented)
        return function

    return fill
