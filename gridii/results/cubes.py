"""Building and opening cubes, with the models that gridii knows."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast
from warnings import warn

from gridii._files import PathLike
from gridii.engine.cube.cube import Contents, Cube, contents_of
from gridii.engine.cube.grid import Grid
from gridii.engine.cube.spec import Spec, parse_spec, spec_source, without_numpy
from gridii.engine.lookup.resolution import cube_warnings, grid_warnings
from gridii.engine.ranges.lookup import unidentified
from gridii.engine.ranges.nodes import with_nodes
from gridii.engine.storage.opening import read_cube, remembered_cube
from gridii.errors import SpecError

if TYPE_CHECKING:
    from gridii.user_models.model import UserModel

LARGEST_TO_JUDGE = 2**27  # bytes. A build never loads a larger cube, and leaves its error to ``gridii info``


def has_simulator(table: Any) -> bool:
    """Whether a spec is for a user's model, and not for one that ships."""
    model = table.get("model") if isinstance(table, Mapping) else None
    return isinstance(model, Mapping) and ("simulator" in model or "name" not in model)


def read_spec(table: Any) -> Spec:
    """Check the spec in a cube's metadata. It runs nothing that the spec names."""
    if has_simulator(table):
        from gridii.user_models.model import UserModel

        return UserModel.read_spec(table)
    from gridii.cogarch.family import ProcessFamily

    return ProcessFamily.read_spec(table)


def load_spec(source: PathLike | Mapping[str, Any]) -> Spec:
    """Check a spec that the user passes, and load and try any functions that it names."""
    table, label, folder = spec_source(source)
    if has_simulator(table):
        from gridii.user_models.trial import buildable_spec

        return buildable_spec(table, label, folder)
    return parse_spec(without_numpy(table), read_spec, label)


def spec_behind(cube: Contents, source: PathLike | Mapping[str, Any] | None) -> Spec:
    """The cube's spec with a model that can simulate. A user's model takes its functions from the spec ``source``."""
    own = cube.grid.spec
    if source is None:
        return own
    given = load_spec(source)
    if not has_simulator(given.table):
        differences = [key for key in given.differences(own) if key != own.size_key]
    else:
        differences = cast("UserModel", given.model).mismatches(given, own)
    if differences:
        cause = f"The cube {cube.location} was not built from this spec: {', '.join(differences)} differs"
        raise SpecError(f"{cause}. Give the spec and the functions that it was built from, or build it again.")
    return dataclasses.replace(own, model=given.model)


def remembered(location: PathLike | Cube) -> Cube:
    """``open_cube``, except that a cube is read once in a process, and is as a query sees it."""
    return Cube(with_nodes(contents_of(remembered_cube(location, read_spec))))


def build_cube(
    spec: PathLike | Mapping[str, Any],
    store: PathLike,
    client: Any = None,
    *,
    workers: int | None = None,
    extend: PathLike | Cube | None = None,
    chunk_nodes: int | None = None,
    progress: bool = True,
) -> Cube:
    """Simulate the cube that a spec describes, and write it to a store.

    The same call resumes an unfinished build, and only checks a finished one. A script needs no ``__main__`` guard.

    Parameters
    ----------
    spec : path or dict
        A TOML file, or a dict with the same keys. Those with ``ranges`` are ``n``, ``simulations``, ``seed`` and
        ``model``, as in docs/own-model.md. Those with a ``grid`` are ``statistic``, ``n``, ``paths``, ``seed``, and
        ``model`` or ``driver``, as in docs/cogarch.md. For a model of your own, ``model`` names a
        ``simulator(rng, n, **parameters)`` as "file.py:function" or "package.module:function". In a dict, that and the
        ``statistic`` may be the functions themselves. The workers need no copy of them.
    store : path or str
        A folder or an ``s3://`` URL. It must be new or empty, or hold a cube of the same spec.
    client : dask.distributed.Client or str, optional
        A client of any dask cluster, or its scheduler's address. The workers need the same gridii, but no access to the
        store. By default a local cluster is started on 127.0.0.1, and closed again.
    workers : int, optional
        The processes of that local cluster; by default one for each core. Not together with ``client``.
    extend : path, str or Cube, optional
        A finished cube of the same spec with fewer paths or simulations. Only the further ones are simulated.
    chunk_nodes : int, optional
        The most nodes in a chunk. It changes none of the numbers.
    progress : bool, default True
        Whether to show a progress bar.

    Returns
    -------
    Cube
        The finished cube, which reads its arrays from the store on first use.

    Raises
    ------
    SpecError
        If the spec is unreadable or invalid, its grid keeps no node, or a trial of its functions finds a fault, such
        as a statistic that is far from normal or does not tell the parameters apart.
    ParameterError
        If ``client``, ``workers`` or ``chunk_nodes`` is invalid.
    BuildError
        If the store holds something else, is locked by another builder or cannot be written; if ``extend`` is of
        another spec; if a function raises an error or has changed; or if the cluster fails or has other versions than
        the client. Or if a cube with ranges fails on the paths that it held back. Finished work is kept.
    CubeError
        If ``extend`` or a finished cube in the store is damaged, or S3 refuses a request.

    Warns
    -----
    GridWarning
        Before the build if no lookup could use the grid, and after it if the grid is too coarse.
    IdentificationWarning
        If a cube with ranges finds parameters that the data cannot identify.

    Examples
    --------
    >>> import gridii
    >>> spec = {
    ...     "statistic": "yule-walker",
    ...     "order": 5,
    ...     "n": [500],
    ...     "paths": 10,
    ...     "seed": 1,
    ...     "driver": {"name": "variance-gamma", "C": 1.0},
    ...     "grid": {"eta": [0.05, 0.1], "phi": [0.01, 0.02, 0.04]},
    ... }
    >>> cube = gridii.build_cube(spec, "tiny.zarr", workers=1, progress=False)
    >>> cube
    <Cube ...tiny.zarr: yule-walker, 6 nodes, 10 paths, n 500 to 500>
    >>> gridii.open_cube("tiny.zarr").fingerprint == cube.fingerprint
    True

    A model of your own:

    >>> def moving_average(rng, n, *, sigma, m):
    ...     shocks = rng.standard_normal(n + 1)
    ...     return sigma * (shocks[1:] - m * shocks[:-1])
    >>> spec = {
    ...     "statistic": "partial-autocorrelations",
    ...     "order": 4,
    ...     "n": [2000],
    ...     "paths": 200,
    ...     "seed": 1,
    ...     "model": {"simulator": moving_average, "scale": "sigma"},
    ...     "grid": {"m": {"start": -0.9, "stop": 0.9, "count": 10}},
    ... }
    >>> cube = gridii.build_cube(spec, "ma.zarr", workers=1, progress=False)
    >>> import numpy as np
    >>> sample = moving_average(np.random.default_rng(1), 2000, sigma=2.0, m=0.5)
    >>> gridii.estimate(sample, cube).params.round(1).to_dict()
    {'sigma': 2.0, 'm': 0.5}
    """
    from gridii.engine.builder.pipeline import build  # which loads dask

    checked = load_spec(spec)
    base = None if extend is None else contents_of(open_cube(extend))
    for warning in () if checked.has_ranges else grid_warnings(Grid(checked)):
        warn(warning, stacklevel=2)
    cube = build(
        checked, store, read_spec, base, client=client, workers=workers, chunk_nodes=chunk_nodes, progress=progress
    )
    if checked.has_ranges or checked.stored_bytes < LARGEST_TO_JUDGE:
        queried = with_nodes(contents_of(cube))
        for warning in (unidentified if queried.learnt else cube_warnings)(queried):
            warn(warning, stacklevel=2)
    return cube


def open_cube(location: PathLike | Cube = "default") -> Cube:
    """Read a cube into memory, and check every file against its checksum.

    Parameters
    ----------
    location : str, path or Cube, default "default"
        A shipped cube ("default", "two-factor" or "paper"), a folder, a zip file, or an ``http://``, ``https://`` or
        ``s3://`` URL of either. Write "./paper" for a folder of that name. An open ``Cube`` is returned as it is.

    Returns
    -------
    Cube
        The cube, with its ``dataset``, its ``spec`` and its ``fingerprint``.

    Raises
    ------
    CubeError
        If there is no cube there, or it is unreachable, damaged, unfinished, of a newer format or too large for memory.

    Warns
    -----
    CachedCubeWarning
        If the server does not give the cube, and a cached copy stands in.

    Notes
    -----
    A remote cube is cached, and downloaded again only if it has changed. The environment variable ``GRIDII_CACHE``
    names the folder; by default it is ``gridii`` in the user's cache folder. ``GRIDII_TIMEOUT`` gives the seconds to
    wait for a silent server; 20 by default.

    Examples
    --------
    >>> import gridii
    >>> gridii.open_cube()
    <Cube default: garch, 2,849 nodes, 1,000 paths, n 250 to 20,000>
    >>> gridii.open_cube("two-factor").spec["model"]["name"]
    'two-factor'
    """
    return location if isinstance(location, Cube) else read_cube(location, read_spec)
