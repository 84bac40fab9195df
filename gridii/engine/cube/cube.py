"""An open cube: its ``Contents`` as the engine sees them, and the ``Cube`` that users see."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gridii._text import counted
from gridii.engine.cube.grid import Grid, grid_of

# The limits on what is kept of the values derived from a cube.
_MOST_DERIVED = 40  # the default cube's seven lengths in four forms, and some of about 1 MB beyond them
_MOST_BYTES = 2**26
_MOST_BYTES_PER_BYTE = 2.5  # of the cube, if that is more: a large cube keeps each of its lengths

_LEAST_VALID = 0.95  # of a node's paths. Dropping more would select them
_LEAST_EIGENVALUE = 1e-6  # float32 holds a correlation to 1e-7
T = TypeVar("T")


class Contents:
    """A cube's grid and arrays, with a cache of what estimators derive from them.

    ``attributes`` are those of the store's root metadata. ``location`` names the cube in messages, and holds no
    credentials. ``arrays`` may be a function that reads them on first use. A cube with ranges has ``Paths`` for
    its arrays, and a query needs only what it has ``learnt`` from them.
    """

    def __init__(self, grid: Grid, attributes: dict, location: str, arrays: Any, learnt: dict | None = None) -> None:
        self.grid = grid
        self.attributes = attributes
        self.location = location
        self._arrays = arrays
        self.learnt: dict[str, np.ndarray] = learnt or {}
        self._derived: dict[Hashable, Any] = {}  # in the order of their last use

    @property
    def fingerprint(self) -> str:
        return self.attributes["fingerprint"]

    @property
    def arrays(self) -> Any:
        if callable(self._arrays):
            self._arrays = self._arrays()
        return self._arrays

    def paths(self, numbers: range) -> Any:
        """Some paths of a cube with ranges, without loading the others."""
        return self._arrays(numbers) if callable(self._arrays) else self._arrays.rows(numbers)

    @cached_property
    def usable(self) -> np.ndarray:
        """A mask of the nodes at which nearly every path gave a valid statistic that varies, at every sample length."""
        has_enough_paths = self.arrays.paths >= _LEAST_VALID * self.grid.spec.paths
        has_finite_mean = np.isfinite(self.arrays.mean).all(axis=-1)
        usable = np.all(has_enough_paths & has_finite_mean, axis=0)
        if self.grid.model.statistic.may_degenerate:
            covariances = self.arrays.spread[:, usable]
            deviations = np.sqrt(np.einsum("...ii->...i", covariances).astype(float))
            with np.errstate(all="ignore"):
                correlations = covariances / (deviations[..., None] * deviations[..., None, :])
            eigenvalues = np.linalg.eigvalsh(np.nan_to_num(correlations, posinf=0, neginf=0))
            usable[usable] = np.all(eigenvalues[..., 0] > _LEAST_EIGENVALUE, axis=0)
        return usable

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return ``compute()``, which is kept under ``key``. Past the limits, the values used longest ago make room."""
        value = self._derived.pop(key, None)
        if value is None:
            value = compute()
            room = max(_MOST_BYTES, _MOST_BYTES_PER_BYTE * self.grid.spec.stored_bytes)
            for count, (other, kept) in enumerate(reversed(list(self._derived.items()))):
                room -= getattr(kept, "nbytes", 0)
                if count >= _MOST_DERIVED or room < 0:
                    self._derived.pop(other, None)
        self._derived[key] = value
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arrays too, so that the receiver needs no access to the store, and nothing that is derived."""
        return Contents, (grid_of(self.grid.spec), self.attributes, self.location, self.arrays, self.learnt)


if TYPE_CHECKING:
    import xarray


class Cube:
    """The statistics of simulated paths over a grid of parameters, or those of single paths over ranges.

    Get one from ``open_cube`` or ``build_cube``, and give it to ``estimate`` as ``cube``. A pickled cube carries its
    arrays, so the process that receives it needs no access to the store.

    Attributes
    ----------
    dataset : xarray.Dataset
        The arrays with their labels.
    spec : dict
        The spec that the cube was built from.
    fingerprint : str
        A hash that stands for the whole cube.

    Examples
    --------
    >>> import gridii
    >>> cube = gridii.open_cube("paper")
    >>> cube
    <Cube paper: yule-walker, 7,660 nodes, 100 paths, n 5,000 to 10,000>
    >>> returns = gridii.simulate(0.04, 0.053, 0.038, n=5000, seed=1)
    >>> gridii.estimate(returns, cube).cube_fingerprint == cube.fingerprint
    True
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @property
    def fingerprint(self) -> str:
        """A SHA-256 hash that stands for the whole cube.

        It covers the spec and the checksum of every file, so a folder, its zip and a download of either have the same
        one. A fit records it as ``cube_fingerprint``.

        Returns
        -------
        str
            64 hexadecimal digits.

        Examples
        --------
        >>> import gridii
        >>> len(gridii.open_cube().fingerprint)
        64
        """
        return self._contents.fingerprint

    @property
    def spec(self) -> dict[str, Any]:
        """The spec that the cube was built from.

        Returns
        -------
        dict
            A new dict with the keys of a spec file, which ``build_cube`` takes. One of format 1 has no "model".

        Examples
        --------
        >>> import gridii
        >>> spec = gridii.open_cube("paper").spec
        >>> spec["statistic"], spec["order"], spec["paths"]
        ('yule-walker', 70, 100)
        """
        return self._contents.grid.spec.to_dict()

    @cached_property
    def dataset(self) -> "xarray.Dataset":
        """The cube's arrays with their labels, in memory and read-only.

        Returns
        -------
        xarray.Dataset
            Three variables over the sample length ``n`` and the grid's axes. ``count`` is the number of valid paths.
            ``mean`` is the mean of each entry of the ``statistic`` across those paths, with any scale at 1 and any
            location at 0. The third is its ``covariance``, or for an autoregressive statistic its ``variance``. A node
            that is left out has a count of 0, and NaN in the others.

            A cube with ranges has three variables over ``path``: its length ``n``, its ``point`` over ``parameter``,
            and its ``entries`` over ``statistic``. They are read from the store on first use.

        Examples
        --------
        >>> import gridii
        >>> dataset = gridii.open_cube("paper").dataset
        >>> dataset["mean"].dims
        ('n', 'eta', 'phi', 'statistic')
        >>> int(dataset["count"].sel(n=10_000, eta=0.053, phi=0.038))
        100
        """
        import xarray

        grid = self._contents.grid
        data = {
            name: (stored.dims, grid.as_stored(values), {"long_name": stored.description})
            for (name, stored), values in zip(grid.data().items(), self._contents.arrays, strict=True)
        }
        labels = grid.labels().items()
        coordinates = {name: (dims, values.copy(), {"long_name": text}) for name, (dims, values, text) in labels}
        return xarray.Dataset(data, coordinates, dict(self._contents.attributes))

    def __reduce__(self) -> tuple[Any, ...]:
        return Cube, (self._contents,)

    def __repr__(self) -> str:
        grid = self._contents.grid
        spec = grid.spec
        nodes = counted(len(grid.axes), "range") if spec.has_ranges else f"{int(grid.kept.sum()):,} nodes"
        size = f"{nodes}, {spec.paths:,} {spec.size_key}, n {spec.n[0]:,} to {spec.n[-1]:,}"
        return f"<Cube {self._contents.location}: {spec.table['statistic']}, {size}>"


def contents_of(cube: Cube) -> Contents:
    """The inside of a cube, for the rest of gridii. It is a function so that ``Cube`` shows only public members."""
    return cube._contents
