"""Many samples fitted as one group, whose members borrow from one another."""

import inspect
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from gridii._checks import interval_level, nearest, whole
from gridii._files import PathLike
from gridii._progress import progress_bar
from gridii._text import counted, listed, printable
from gridii.batch import Outcome, each_fit, samples_of, table_of
from gridii.engine.cube.cube import Cube
from gridii.engine.estimate import Draws, Estimate, check_names
from gridii.engine.lookup.pooling import Pooled, pool
from gridii.errors import DataError, EdgeWarning, MemberWarning, ModelCheckWarning, ParameterError
from gridii.estimating import estimate, fitter_for
from gridii.results.summary import WIDTH, Summarised, Summary, fact_lines
from gridii.tables.options import ReadOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST = 3
_MOST_NAMED = 8
_INSIDE = 0.95  # the share of a member's law that the cube covers, unless it is at an edge
_MANY_AT_AN_EDGE = 0.25  # of the members
_LEVEL = 0.01  # of the warnings that rest on a test


def _with_draws(single: Estimate, draws: Draws, warnings: Any = ()) -> Estimate:
    return replace(single, point=single.mean_of(draws), find_uncertainty=lambda: draws, warnings=tuple(warnings))


class Group(Summarised):
    """A fitted group. On its scale, each parameter is normal over the members, around a centre.

    Get one from ``estimate_group``.

    Attributes
    ----------
    population : pandas.DataFrame
        A row for each parameter. ``estimate``, ``std_err``, ``lower`` and ``upper`` are for its centre, which is the
        members' median. ``spread``, ``spread_lower`` and ``spread_upper`` are for their standard deviation on the
        parameter's scale: for a range with ``scale = "log"``, that of the logarithm.
    members, alone : pandas.DataFrame
        Each member's pooled fit and its single fit, as tables of ``estimate_many``.
    warnings : list of str
        Each reason to doubt the population's figures. A member's own are in its row.
    """

    def __init__(self, centre: Estimate, population: pd.DataFrame, members: Any, alone: Any, shared: list[str]) -> None:
        own = centre.draws  # an estimate's functions would pin its cube, and cannot be pickled
        known: dict[str, Any] = {"cube": centre.cube, "fingerprint": centre.fingerprint, "fixed": centre.fixed}
        self._centre = Estimate(centre.parameters, centre.values, "ii", centre.n, own.times(centre.units).kept, **known)
        self._shared = shared
        self.population, self.members, self.alone = population, members, alone
        self.warnings = centre.warning_texts

    def draws(self, count: int = 4000, *, seed: int | None = None) -> pd.DataFrame:
        """Draw the centres from their uncertainty, as for an interval of the difference between two.

        Parameters
        ----------
        count : int, default 4000
            The number of draws.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        pandas.DataFrame
            A column for each parameter.

        Examples
        --------
        >>> import gridii
        >>> series = {seed: gridii.simulate(0.04, 0.053, 0.038, 3000, seed=seed) for seed in range(4)}
        >>> group = gridii.estimate_group(series, "default", driver=gridii.VarianceGamma(1.0), shared=["eta"])
        >>> group.draws(100, seed=1).shape
        (100, 3)
        """
        generator = np.random.default_rng(None if seed is None else whole("seed", seed, least=0))
        return pd.DataFrame(self._centre.drawn(whole("count", count), generator).T, columns=self.population.index)

    def summary(self) -> Summary:
        """Lay out the population and the doubts about it.

        Returns
        -------
        str

        Examples
        --------
        >>> import gridii
        >>> series = {seed: gridii.simulate(0.04, 0.053, 0.038, 3000, seed=seed) for seed in range(4)}
        >>> group = gridii.estimate_group(series, "default", driver=gridii.VarianceGamma(1.0), shared=["eta"])
        >>> print(group.summary())
        Fit of a group
          Members       4, with 3,000 rows each
        ...
        """
        centre, lengths = self._centre, self.members.loc[self.members["status"] != "failed", "n"]
        span = " to ".join(f"{n:,}" for n in sorted({min(lengths), max(lengths)}))
        facts = {
            "Members": f"{len(lengths):,}, with {span} rows each",
            "Cube": f"{printable(centre.cube)}, fingerprint {printable(centre.fingerprint)[:12]}",
            "Shared": ", ".join(self._shared),
            "Held fixed": ", ".join(centre.fixed),
            "Intervals": f"{100 * self.members.attrs['level']:g}%, of the centre and of the spread",
        }
        table = self.population.set_axis(["centre", "std. error", "lower", "upper", "spread", "lower", "upper"], axis=1)
        paragraphs = [
            "\n".join(["Fit of a group", *fact_lines({name: text for name, text in facts.items() if text})]),
            table.assign(scale=[own.scale.name for own in centre.parameters]).to_string(float_format="{:.3g}".format),
            *(textwrap.fill(f"Warning: {printable(text)}", WIDTH) for text in self.warnings),
        ]
        return Summary.preformatted("\n\n".join(paragraphs))

    def plot(self) -> "Figure":
        """Draw each member alone and pooled, with its intervals and the centre's.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each free parameter.

        Examples
        --------
        >>> import gridii
        >>> series = {seed: gridii.simulate(0.04, 0.053, 0.038, 3000, seed=seed) for seed in range(4)}
        >>> group = gridii.estimate_group(series, "default", driver=gridii.VarianceGamma(1.0), shared=["eta"])
        >>> group.plot().savefig("group.png")
        """
        from gridii.plots.estimate import plot_group

        return plot_group(self.alone, self.members, self.population.drop(list(self._centre.fixed)))

    def __repr__(self) -> str:
        return f"<Group of {len(self.members):,}; warnings: {len(self.warnings)}>"


def _usable(outcome: Outcome) -> Outcome:
    """A single fit, or the reason why it cannot join a group."""
    if isinstance(outcome, Estimate):
        if not outcome.posterior or outcome.method != "ii":
            cause = "A group needs a cube that holds the likelihood at any point, for these samples' spacing and driver"
            raise ParameterError(f"{cause}. Take another cube, and leave out method.")
        if outcome.posterior.others:
            return outcome.n, "The sample fits at separate points. Build a cube that holds one, or fix a parameter."
    return outcome


def _member(single: Estimate, draws: Draws | None, covered: float) -> Outcome:
    """A member's pooled fit. It is at an edge only if that is."""
    if not draws:
        return single.n, "The group puts it where the cube has no model."
    edge = EdgeWarning("The pooled estimate is at the edge of the cube, which cuts its intervals short.")
    others = [own for own in single.warnings if not isinstance(own, EdgeWarning)]
    return _with_draws(single, draws, others + [edge] * bool(covered < _INSIDE))


def _doubts(members: pd.DataFrame, alone: pd.DataFrame, pooled: Pooled, free: list, shared: list) -> Iterator[Warning]:
    if len(failed := members[members["status"] == "failed"]):
        named = [*map(str, failed.index[:_MOST_NAMED]), *["others"] * (len(failed) > _MOST_NAMED)]
        cause = f"The group goes without {counted(len(failed), 'member')} that could not be fitted: {listed(named)}"
        yield MemberWarning(f"{cause}. The column 'message' says why. For the first: {failed['message'].iloc[0]}")
    for name, p_value in zip(free, pooled.agreement, strict=True):
        if name in shared and p_value < _LEVEL:
            odd = members.index[((alone[name] - members[name]) / alone[f"{name}_std_err"]).abs().argmax()]
            yield ModelCheckWarning(f"The members differ in {name} (p = {p_value:.1g}), and {odd} most. Unshare it.")
    checks = members["p_value"].dropna()
    if (rejected := int((checks < 0.05).sum())) and bdtrc(rejected - 1, len(checks), 0.05) < _LEVEL:
        yield ModelCheckWarning(f"The model check rejects {rejected:,} of {len(checks):,} members. See their messages.")
    if (cut := np.count_nonzero(pooled.covered < _INSIDE)) > _MANY_AT_AN_EDGE * len(pooled.covered):
        yield EdgeWarning(f"The pooled fits of {cut:,} members are at the edge of the cube. Build a wider one.")


def _population(centre: Estimate, spreads: Draws, level: float) -> pd.DataFrame:
    """A parameter that equals another has its spread, and one on a linear scale takes its units."""
    names = [own.name for own in centre.free]
    rows = pd.DataFrame(np.c_[spreads.values @ spreads.weights, spreads.interval(level)], names)
    own = rows.reindex([centre.equal.get(name, name) for name in centre.names], fill_value=0.0).to_numpy()
    own = own * np.where([part.scale.name == "linear" for part in centre.parameters], centre.units, 1)[:, None]
    columns = ["estimate", "std_err", "lower", "upper", "spread", "spread_lower", "spread_upper"]
    return pd.DataFrame(np.c_[centre.values, centre.std_err(), centre.interval(level), own], [*centre.names], columns)


def estimate_group(
    samples: Any,
    cube: PathLike | Cube = "default",
    *,
    shared: Sequence[str] | str = (),
    level: float = 0.95,
    progress: bool = False,
    **options: Any,
) -> Group:
    """Fit many samples as one group, with a centre and a spread for each parameter.

    On its scale each parameter is taken as normal over the members, and independent of the others. A member's estimate
    is drawn towards the centre, the more so the less its own sample says.

    Parameters
    ----------
    samples : dict, list, groupby, pandas.DataFrame or path
        The members' samples, of any lengths, as for ``estimate_many`` or in a list. A long table goes as
        ``table.groupby("who")``.
    cube : str, path or Cube, default "default"
        A cube with ranges or with a grid.
    shared : list of str, optional
        The parameters that have one value for all members.
    level : float, default 0.95
        The level of the intervals.
    progress : bool, default False
        Show a progress bar.
    **options
        The options of ``estimate_many``, such as ``statistic`` and ``fixed``, but no ``prior``.

    Returns
    -------
    Group
        A member that cannot be fitted gets a row that says why, and a warning names it.

    Raises
    ------
    DataError
        If fewer than three members can be fitted.
    ParameterError
        If ``shared`` names no free parameter, or an option would fail for any member.

    Examples
    --------
    >>> import gridii
    >>> series = {seed: gridii.simulate(0.04, 0.053, 0.038, 3000, seed=seed) for seed in range(4)}
    >>> group = gridii.estimate_group(series, "default", driver=gridii.VarianceGamma(1.0), shared=["eta"])
    >>> group.population["spread"].gt(0).to_dict()
    {'beta': True, 'eta': False, 'phi': True}
    >>> bool((group.members["eta_std_err"] < group.alone["eta_std_err"]).all())
    True
    """
    for name in options.keys() - {*inspect.signature(estimate).parameters, *ReadOptions.__annotations__}:
        raise ParameterError(f"A group takes no {name}. {nearest(name, ['shared', 'fixed', 'statistic', 'level'])}")
    if options.get("prior") is not None or options.get("spec") is not None:
        raise ParameterError("A group is its members' prior, and needs a cube. Leave out prior and spec.")
    fitter, level = fitter_for(options | {"cube": cube}), interval_level(level)
    shared = list(dict.fromkeys([shared] if isinstance(shared, str) else () if shared is None else shared))
    fixed = () if options.get("fixed") is None else options["fixed"]
    free = [own.name for own in fitter.parameters if own.name not in fixed]
    check_names(shared, free)
    if isinstance(samples, list | tuple):
        samples = dict(enumerate(samples))
    index, sample_at = samples_of(fitter, samples, options)
    if len(index) < _FEWEST or not free:
        raise DataError(f"A group needs a free parameter and {_FEWEST} members, not {len(index)}. Use estimate_many.")
    with progress_bar("Fitting", 2 * len(index), progress) as bar:
        alone = list(each_fit(fitter, sample_at, len(index), bar.update))
        members = list(map(_usable, alone))
        singles = {row: own for row, own in enumerate(members) if isinstance(own, Estimate)}
        if len(singles) < _FEWEST:
            name, reason = next((index[k], own[1]) for k, own in enumerate(members) if isinstance(own, tuple))
            raise DataError(
                f"A group needs {_FEWEST} members, and {len(singles)} could be fitted. For {name}: {reason}"
                + " A long table goes as table.groupby(...)." * isinstance(samples, pd.DataFrame)
            )
        pooled = pool(list(singles.values()), np.isin(free, shared), lambda: bar.update((bar.total - bar.n) / 3))
        bar.update(bar.total - bar.n)
    for (row, single), draws, covered in zip(singles.items(), pooled.members, pooled.covered, strict=True):
        members[row] = _member(single, draws, covered)
    table, singly = (table_of(fitter, own, index, level) for own in (members, alone))
    centre = _with_draws(single, pooled.centres, _doubts(table, singly, pooled, free, shared))
    population = _population(centre, pooled.spreads, level)
    for name in (name for name in centre.names if centre.equal.get(name, name) in shared):
        columns = [name, f"{name}_std_err", f"{name}_lower", f"{name}_upper"]
        table.loc[table["status"] != "failed", columns] = population.loc[name].to_numpy()[:4]
    for warning in centre.warnings:
        warn(warning, stacklevel=2)
    return Group(centre, population, table, singly, shared)
