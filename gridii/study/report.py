"""What a check of a cube found, and its verdict."""

import math
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridii._text import listed, printable
from gridii.engine.model import Model
from gridii.errors import EstimationError
from gridii.results.summary import WIDTH, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_SAMPLES = 20  # of which half must have an estimate
LEVEL = 0.95  # of the intervals
_SIZE = 0.05  # of the model check
_OUTERMOST_RANK = 0.002  # about what a thousand draws can tell
# A fault must be large enough to matter, and beyond chance by so many standard errors.
_BEYOND_CHANCE = 3.0
_LEAST_COVERAGE = 0.92
_MOST_REJECTED = 0.1
_MOST_FAILED = 0.1
_MOST_BIAS = 0.25  # in standard errors. At one point it is twice that, where a prior alone gives some
_MOST_WIDTH = 1.2  # of an interval, over what it should be. At one point it is the square of that


class Outcome(NamedTuple):
    """How one estimate did, with a value for each parameter."""

    errors: np.ndarray
    covered: np.ndarray
    ranks: np.ndarray  # the share of the draws below the truth
    p_value: float | None


class CubeCheck:
    """How a cube's estimates did on fresh samples.

    Get one from ``check_cube``. Printing it gives the table and the verdict.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter: ``bias`` and ``rmse`` in its own units, and the ``coverage`` of 95% intervals.
        ``bias_z`` and ``spread_z`` are the mean and the standard deviation of the errors in standard errors, from the
        truth's rank among the draws. They should be 0 and 1.
    rejected : float
        The share of these true samples that the model check rejects at 5%, or NaN if it has none.
    passed : bool
        Whether nothing is wrong that matters and is beyond chance.
    verdict : str
        What is wrong, and what to try.
    """

    def __init__(self, cube: str, n: int, model: Model, found: list[Outcome | str], at_one_point: bool) -> None:
        outcomes = [outcome for outcome in found if isinstance(outcome, Outcome)]
        self._failures = failures = [reason for reason in found if isinstance(reason, str)]
        if len(outcomes) < FEWEST_SAMPLES / 2:
            raise EstimationError(f"{len(failures):,} of {len(found):,} samples failed. The first: {failures[0]}")
        errors, covered, ranks, p_values = (np.array(column, float) for column in zip(*outcomes, strict=True))
        self._ranks = pd.DataFrame(ranks, columns=[parameter.name for parameter in model.parameters])
        where = "at one point" if at_one_point else "all over its grid"
        self._title = f"The cube {printable(cube)}, on {len(outcomes):,} fresh samples with n = {n:,} {where}"
        scores = -ndtri(self._ranks.clip(_OUTERMOST_RANK, 1 - _OUTERMOST_RANK))
        measures = {"bias": errors.mean(axis=0), "rmse": np.mean(errors**2, axis=0) ** 0.5, "coverage": covered.mean(0)}
        self.table = pd.DataFrame(measures | {"bias_z": scores.mean(), "spread_z": scores.std()})
        self.rejected = math.nan if np.isnan(p_values).all() else float(np.mean(p_values < _SIZE))
        faults = "; ".join(self._faults(leeway=2 if at_one_point else 1))
        self.passed = not faults
        if self.passed:
            self.verdict = "Passed: no bias matters, and the intervals and the model check hold as they state."
        elif model.rounded:
            self.verdict = (
                f"Failed: {faults}. The simulator rounds {listed(model.rounded)} to a whole number, and a fit takes it "
                "for continuous. Round the estimate, or compare fits with fixed= at each value."
            )
        else:
            self.verdict = (
                f"Failed: {faults}. `gridii info` tells whether the grid is too coarse. If it is not, take more paths, "
                "or entries whose law is nearer the normal, as logarithms and averages have."
            )

    def _faults(self, leeway: int) -> Iterator[str]:
        count = len(self._ranks)
        chance = _BEYOND_CHANCE / math.sqrt(count)
        of_a_share = chance * math.sqrt(_SIZE * (1 - _SIZE))
        for name, row in self.table.iterrows():
            if abs(row["bias_z"]) > max(_MOST_BIAS * leeway, chance):
                yield f"{name} is biased by {row['bias_z']:+.1f} standard errors"
            if row["coverage"] < min(_LEAST_COVERAGE, LEVEL - of_a_share):
                yield f"the intervals for {name} are too narrow, and cover {row['coverage']:.0%}"
            elif row["spread_z"] < min(_MOST_WIDTH**-leeway, 1 - chance / math.sqrt(2)):
                yield f"the intervals for {name} are too wide, by a factor of {1 / max(row['spread_z'], 0.01):.1f}"
        if self.rejected > max(_MOST_REJECTED, _SIZE + of_a_share):
            yield f"the model check rejects {self.rejected:.0%} of true samples"
        if len(self._failures) > _MOST_FAILED * (count + len(self._failures)):
            yield f"{len(self._failures):,} samples have no estimate"

    def summary(self) -> Summary:
        """Lay out the table and the verdict as text."""
        forms = {"bias": "{:+.3g}", "rmse": "{:.3g}", "coverage": "{:.1%}", "bias_z": "{:+.2f}", "spread_z": "{:.2f}"}
        table = self.table.rename(index=printable).to_string(formatters=[forms[key].format for key in self.table])
        remarks = [] if math.isnan(self.rejected) else [f"At 5%, the model check rejects {self.rejected:.1%}."]
        if self._failures:
            remarks.append(f"{len(self._failures):,} further samples failed. The first: {printable(self._failures[0])}")
        paragraphs = [textwrap.fill(text, WIDTH) for text in (self._title, *remarks, printable(self.verdict))]
        return Summary.preformatted("\n\n".join([paragraphs[0], table, *paragraphs[1:]]))

    def plot(self) -> "Figure":
        """Draw each parameter's ranks. They should be flat: a slope is a bias, a U too narrow, and a hump too wide."""
        from gridii.plots.study import plot_ranks

        return plot_ranks(self._ranks)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
