"""Restoring the cubes that earlier releases pickled.

Such a pickle holds the store's attributes, the arrays, and many objects that follow from the spec in those attributes.
The last are passed over, and the spec is read again.
"""

from typing import Any

from gridii.engine.cube.arrays import Arrays
from gridii.engine.cube.contents import Contents, restored
from gridii.results.cubes import read_spec


class Leftover:
    """Stands for an object of a class that has changed since, and only keeps its pickled state."""

    def __setstate__(self, state: Any) -> None:
        self.state = state


def released_contents(_grid: Leftover, attributes: dict[str, Any], location: str, arrays: Arrays) -> Contents:
    """Take the arguments with which the second and the third release made a cube's contents."""
    return restored(read_spec, attributes["spec"], attributes, location, arrays)


class ReleasedManifest(Leftover):
    """The manifest that a cube of the first release held, from which ``Cube.__setstate__`` takes its contents."""

    def contents(self, location: str, arrays: Arrays) -> Contents:
        return released_contents(self, self.state["root"]["attributes"], location, arrays)
