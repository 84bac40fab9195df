"""The commands that make and look after cubes: build, info, verify and pack. Only a build loads dask."""

import os
import signal
import sys
import warnings
from typing import Any

import click
import numpy as np

import gridii
from gridii._text import counted, place_text, printable
from gridii.cli.output import check_outputs, note, print_result, refuse_existing, write_picture
from gridii.engine.cube.cube import Contents, contents_of
from gridii.engine.cube.grid import Grid
from gridii.engine.cube.spec import spec_source
from gridii.engine.lookup.resolution import grid_warnings, resolution_of
from gridii.engine.ranges.lookup import unidentified
from gridii.engine.ranges.nodes import with_nodes
from gridii.engine.storage.layout import LARGEST_ROOT, ROOT, Layout, Manifest, read_manifest
from gridii.engine.storage.opening import label_of, pack_cube, read_cube, reading
from gridii.engine.storage.urls import Url, is_url
from gridii.errors import CubeError, GridiiError, GridWarning, ParameterError
from gridii.results.cubes import LARGEST_TO_JUDGE, build_cube, load_spec, open_cube, read_spec, spec_behind

_MOST_NAMED = 3  # costly nodes
_NODES = 8  # that are simulated again


def _show(facts: dict[str, Any]) -> None:
    for name, text in facts.items():
        click.echo(f"{printable(name):<12} {printable(text)}")


def _describe(grid: Grid) -> dict[str, str]:
    """The facts of a spec that ``info`` and ``build --dry-run`` print, in their order."""
    spec = grid.spec
    facts = grid.model.facts(spec)
    last = {"delta": facts.pop("delta")} if "delta" in facts else {}
    size = f"{spec.stored_bytes / 1e6:,.2f} MB in memory, less on disk"
    if spec.has_ranges:
        for own, ends in zip(grid.axes, grid.values, strict=True):
            facts[own.name] = " to ".join(f"{end:g}" for end in ends) + f", {own.scale.name}" * (len(ends) > 1)
        facts |= {"n": " to ".join(map(str, spec.n)), "simulations": f"{spec.paths:,}, seed {spec.seed}"}
        return facts | last | {"size": size}
    for name, axis in zip(grid.names, grid.values, strict=True):
        facts[name] = f"{axis[0]:g} to {axis[-1]:g}, {len(axis):,} values" if len(axis) > 1 else f"{axis[0]:g}"
    facts["nodes"] = f"{int(grid.kept.sum()):,} of {grid.kept.size:,} ({grid.model.region})"
    facts |= {"n": ", ".join(map(str, spec.n)), "paths": f"{spec.paths:,}, seed {spec.seed}"}
    return facts | last | {"size": size}


def _built_text(layout: Layout, done: np.ndarray | list[int]) -> str:

    paths = layout.grid.paths
    (nodes,) = layout.grid.kept_counts(layout.chunk, [range(len(done))])
    percent = 100 * int(nodes @ done) // (int(nodes.sum()) * paths)
    finished = np.count_nonzero(nodes[np.equal(done, paths)])
    return f"{percent}%, with {finished:,} of {np.count_nonzero(nodes):,} chunks finished"


def _show_cost(spec: str, store: str | None, extend: str | None, chunk_nodes: int | None) -> None:
    from gridii.engine.builder.cost import left_to_build, measure_cost
    from gridii.engine.builder.tasks import plan

    checked = load_spec(spec)
    base = None if extend is None else contents_of(open_cube(extend))
    layout, done = left_to_build(plan(checked, base, chunk_nodes), base, store, read_spec)
    if not done.any():
        checked.model.check_assumptions(checked)
    for warning in () if checked.has_ranges else grid_warnings(layout.grid):
        note(f"Warning: {warning}")
    cost = measure_cost(layout, done)
    facts = _describe(layout.grid) | ({"built": _built_text(layout, done)} if done.any() else {})
    facts["tasks"] = f"{cost.tasks:,}, of {cost.core_seconds / cost.tasks:.2g} s each" if cost.tasks else "none"
    facts["core-hours"] = f"{cost.core_seconds / 3600:.3g}, measured on this machine"
    _show(facts)
    for k, factor in enumerate(cost.cost_factors[:_MOST_NAMED]):
        place = place_text({name: cost.costly_nodes[name][k] for name in layout.grid.stored(layout.grid.names)})
        _show({"costly": f"{factor:,.0f} times a usual node, at {place}"})


def _unfinished(location: str) -> tuple[Manifest, list[int]] | None:
    """The manifest of an unfinished build in a folder or on S3, and the paths that each chunk has, or None."""
    from gridii.engine.storage.writer import progress_in, target_of

    try:
        target = target_of(location)
        manifest = read_manifest(target.read(ROOT, LARGEST_ROOT) or b"", target.label, read_spec)
        return None if manifest.complete else (manifest, progress_in(target, manifest.layout))
    except GridiiError:
        return None


def _quality(cube: Contents) -> dict[str, str]:
    """What a finished cube knows of its own faults."""

    if cube.learnt:
        from gridii.study.checking import held_back

        table = held_back(cube).table
        rows = zip(table.index, table["rmse"], table["coverage"], strict=True)
        measures = (f"{name} has an RMSE of {rmse:.2g} and covers {share:.0%}" for name, rmse, share in rows)
        doubts = "".join(map(str, unidentified(cube)))
        return {"held back": "; ".join(measures)} | ({"doubt": doubts} if doubts else {})
    facts = {}
    if unusable := int((cube.grid.kept & ~cube.usable).sum()):
        facts["unusable"] = f"{unusable:,} nodes with too few valid paths, or with entries that do not vary"
    if found := resolution_of(cube):
        refusing = f"fits are refused in {found.refused:.0%} of the cells"
        verdict = f"too coarse, since {refusing}. {found.remedy}" if found.is_coarse else "fine enough"
        facts["grid error"] = f"{found.errors.max():.2f} standard errors at n = {cube.grid.spec.n[-1]:,}: {verdict}"
    return facts


def _resimulation_report(cube: Contents, nodes: int, spec: str | None) -> list[str]:
    """Simulate some nodes again, and say in sentences how many agree with the cube."""
    from gridii.engine.builder.cost import TOLERANCE, recheck

    gaps = recheck(cube, nodes, spec=spec_behind(cube, spec))
    close = gaps[gaps <= TOLERANCE]
    sentences = []
    unit = "path" if cube.learnt else "node"
    if len(close):
        nodes_again = f"{counted(len(close), unit)} simulated again"
        sentences.append(f"{nodes_again} agree within {close.max():.1g} standard deviations of one path.")
    if len(close) < len(gaps):
        strays = f"{counted(len(gaps) - len(close), unit)}, off by up to {gaps.max():.1g} standard deviations"
        sentences.append(f"Not confirmed: {strays}, as where rounding sends a few fits to another optimum.")
    return sentences


def _refuse_other_than_cube(file: str) -> None:
    """Refuse a path or an S3 address that holds something, unless that is an earlier packed cube."""
    from gridii.engine.storage.pack import is_taken

    if is_url(file) and not is_taken(Url.parse(file)):
        return
    try:
        with reading(file if is_url(file) else os.path.abspath(file), read_spec, fresh=True):
            pass
    except CubeError:
        if is_url(file):
            raise CubeError(f"{label_of(file)} exists already. Choose another name, or pass --force.") from None
        refuse_existing(file)


def build(spec: str, store: str | None = None, dry_run: bool = False, quiet: bool = False, **given: Any) -> None:
    check_outputs({"plot": (plot := given.pop("plot", None))}, spec)
    if plot and "ranges" not in spec_source(spec)[0]:
        raise ParameterError("--plot is for a spec with ranges. For a grid, run `gridii check --plot` after the build.")
    if dry_run:
        _show_cost(spec, store, given.get("extend"), given.get("chunk_nodes"))
        return
    if store is None:
        raise click.UsageError("Missing argument 'STORE'.")

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's warning saves the work as Ctrl-C does
    warnings.simplefilter("always", GridWarning)
    try:
        cube = build_cube(spec, store, **given, progress=not quiet)
    except KeyboardInterrupt:
        note("Interrupted. Finished work is kept: run the same command again to resume.")
        sys.exit(130)
    if contents_of(cube).learnt:
        report = gridii.check_cube(cube, client=given.get("client"), workers=given.get("workers"), progress=False)
        note(*() if quiet else report.summary().splitlines())
        if plot:
            write_picture(report.plot(), plot)
    elif not quiet and contents_of(cube).grid.spec.stored_bytes < LARGEST_TO_JUDGE:
        for name, text in _quality(contents_of(cube)).items():
            note(f"{name.capitalize()}: {text.partition('. Give')[0]}.")
    click.echo(f"{printable(contents_of(cube).location)} is complete, with fingerprint {cube.fingerprint}")


def info(cube: str, as_json: bool = False) -> None:

    opened = None
    try:
        opened = contents_of(open_cube(cube))
        grid, attributes = opened.grid, opened.attributes
    except CubeError:
        if (unfinished := _unfinished(cube)) is None:
            raise
        manifest, done = unfinished
        grid, attributes = manifest.layout.grid, manifest.attributes
    if as_json:
        resolution = resolution_of(opened) if opened and not opened.learnt else None
        document = {
            "format_version": attributes["format_version"],
            "fingerprint": opened and opened.fingerprint,
            "spec": grid.spec.to_dict(),
            "versions": attributes["versions"],
            "nodes": int(grid.kept.sum()),
            "complete": opened is not None,
            "grid_error": resolution and dict(zip(grid.names, resolution.errors.tolist(), strict=True)),
        }
        print_result(document)
        return
    facts = {"cube": label_of(cube), **_describe(grid)}
    facts |= _quality(with_nodes(opened)) if opened else {"built": _built_text(manifest.layout, done)}
    state = "complete" if opened else "unfinished: run the same `gridii build` command to resume it"
    facts["format"] = f"version {attributes['format_version']}, {state}"
    facts["built with"] = ", ".join(f"{name} {version}" for name, version in attributes["versions"].items())
    _show(facts | ({"fingerprint": opened.fingerprint} if opened else {}))


def verify(cube: str, resimulate: int | None = None, spec: str | None = None) -> None:

    opened = contents_of(read_cube(cube, read_spec, fresh=True))
    files = len(opened.attributes["checksums"])
    sentences = [f"{printable(opened.location)} is sound: {files:,} files match their checksums."]
    if resimulate or spec:
        sentences += _resimulation_report(opened, resimulate or _NODES, spec)
    click.echo(f"{' '.join(sentences)}\nFingerprint {opened.fingerprint}")


def pack(cube: str, file: str, force: bool = False) -> None:

    label = label_of(file)
    name = Url.parse(file).place if is_url(file) else file
    if not name.lower().endswith(".zip"):
        raise ParameterError(f"A packed cube's name ends in .zip, which is how a URL of it is recognised: {label}.zip")
    if not force:
        _refuse_other_than_cube(file)
    pack_cube(cube, file, read_spec)
    note(f"Wrote {label}.")
