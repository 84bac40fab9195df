"""The sample lengths that a cube covers."""

from bisect import bisect_left
from collections.abc import Sequence

from gridii.engine.cube.contents import Contents
from gridii.errors import CubeError

LONGEST_SAMPLE = 10_000_000
_LEAST_LEVER = 1.5  # two lengths any closer give a slope that is mostly noise


def check_length(cube: Contents, n: int, extrapolates: bool = True, other_cube: str = "") -> None:
    """Refuse a sample of length n unless that is within the cube's lengths, or within its reach beyond them.

    A lookup that never ``extrapolates`` has no such reach. ``other_cube`` is one to suggest.
    """
    lengths = cube.grid.spec.n
    model = cube.grid.model
    has_reach = extrapolates and len(lengths) > 1 and lengths[-1] >= _LEAST_LEVER * lengths[-2]
    longest = min(int(model.reach * lengths[-1]), LONGEST_SAMPLE) if has_reach else lengths[-1]
    if not lengths[0] <= n <= longest:
        observations = model.wording.observations
        cut = f"use the last {longest:,} {observations}" if model.is_stationary else ""
        fault, remedy = ("short", "use a longer sample") if n < lengths[0] else ("long", cut)
        remedies = ", or ".join(filter(None, ["Build a cube with this n", remedy, other_cube]))
        raise CubeError(
            f"The sample is too {fault}: it has {n:,} {observations}, and the cube {cube.location} covers n from "
            f"{lengths[0]:,} to {longest:,}. {remedies}."
        )


def next_length(lengths: Sequence[int], n: int) -> int:
    """The index of the first of a cube's lengths that is n or more, or else that of its longest."""
    return min(bisect_left(lengths, n), len(lengths) - 1)
