"""The commands that make and look after cubes: build, info, verify and pack.

Each imports the engine when it runs, so that ``gridii --help`` stays quick.
"""

import json
import os
import signal
import sys
from typing import TYPE_CHECKING, Any

import click

from gridii._text import counted, printable
from gridii.cli import options
from gridii.cli.output import note, refuse_existing
from gridii.errors import CubeError, ParameterError

if TYPE_CHECKING:
    from gridii.engine.cube.contents import Contents
    from gridii.engine.cube.grid import Grid

_NODES = 8  # that are simulated again


def _show(facts: dict[str, Any]) -> None:
    for name, text in facts.items():
        click.echo(f"{printable(name):<12} {printable(text)}")


def _describe(grid: "Grid") -> dict[str, str]:
    """The facts of a spec that ``info`` and ``build --dry-run`` print, in their order."""
    spec = grid.spec
    facts = grid.model.facts(spec)
    for name, axis in zip(grid.names, grid.values, strict=True):
        facts[name] = f"{axis[0]:g} to {axis[-1]:g}, {len(axis):,} values" if len(axis) > 1 else f"{axis[0]:g}"
    return facts | {
        "nodes": f"{int(grid.kept.sum()):,} of {grid.kept.size:,} ({grid.model.region})",
        "n": ", ".join(map(str, spec.n)),
        "paths": f"{spec.paths:,}, seed {spec.seed}",
        "size": f"{spec.stored_bytes / 1e6:,.2f} MB in memory, less on disk",
    }


def _show_cost(spec: str, extend: str | None, chunk_nodes: int | None) -> None:
    from gridii.engine.builder.cost import measure_cost
    from gridii.engine.cube.cube import contents_of
    from gridii.results.cubes import load_spec, open_cube

    checked = load_spec(spec)
    cost = measure_cost(checked, None if extend is None else contents_of(open_cube(extend)), chunk_nodes)
    facts = _describe(cost.grid)
    facts["tasks"] = f"{cost.tasks:,}, of {cost.core_seconds / cost.tasks:.2g} s each"
    facts["core-hours"] = f"{cost.core_seconds / 3600:.3g}, measured on this machine"
    _show(facts)


def _resimulation_report(cube: "Contents", nodes: int, spec: str | None) -> list[str]:
    """Simulate some nodes again, and say in sentences how many agree with the cube."""
    from gridii.engine.builder.recheck import TOLERANCE, recheck
    from gridii.results.cubes import spec_behind

    gaps = recheck(cube, nodes, spec=spec_behind(cube, spec))
    close = gaps[gaps <= TOLERANCE]
    sentences = []
    if len(close):
        sentences.append(
            f"{counted(len(close), 'node')} simulated again agree within {close.max():.1g} standard deviations of "
            "one path."
        )
    if len(close) < len(gaps):
        sentences.append(
            f"Not confirmed: {counted(len(gaps) - len(close), 'node')}, off by up to {gaps.max():.1g} standard "
            "deviations, as where rounding sends a few fits to another optimum."
        )
    return sentences


def _refuse_other_than_cube(file: str) -> None:
    """Refuse a path or an S3 address that holds something, unless that is an earlier packed cube."""
    from gridii.engine.storage.opening import label_of, reading
    from gridii.engine.storage.pack import is_taken
    from gridii.engine.storage.urls import Url, is_url
    from gridii.results.cubes import read_spec

    if is_url(file) and not is_taken(Url.parse(file)):
        return
    try:
        with reading(file if is_url(file) else os.path.abspath(file), read_spec, fresh=True):
            pass
    except CubeError:
        if is_url(file):
            raise CubeError(
                f"{label_of(file)} exists already. Choose another name, or pass --force to replace it."
            ) from None
        refuse_existing(file)


@click.command()
@click.argument("spec")
@click.argument("store", required=False)
@options.cluster
@click.option("--extend", metavar="CUBE", help="Start from this finished cube, and simulate only the further paths.")
@click.option("--chunk-nodes", type=int, help="The most nodes in a chunk. It changes none of the numbers.")
@click.option("--dry-run", is_flag=True, help="Print the nodes, the size and the measured cost, and build nothing.")
@options.quiet
def build(
    spec: str,
    store: str | None,
    workers: int | None,
    scheduler: str | None,
    extend: str | None,
    chunk_nodes: int | None,
    dry_run: bool,
    quiet: bool,
) -> None:
    """Build the cube that SPEC describes into STORE, a folder or an S3 URL. Run it again to resume."""
    if dry_run:
        _show_cost(spec, extend, chunk_nodes)
        return
    if store is None:
        raise click.UsageError("Missing argument 'STORE'.")
    from gridii.engine.cube.cube import contents_of
    from gridii.results.cubes import build_cube

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's warning saves the work as Ctrl-C does
    try:
        cube = build_cube(
            spec, store, scheduler, workers=workers, extend=extend, chunk_nodes=chunk_nodes, progress=not quiet
        )
    except KeyboardInterrupt:
        note("Interrupted. Finished work is kept: run the same command again to resume.")
        sys.exit(130)
    click.echo(f"{printable(contents_of(cube).location)} is complete, with fingerprint {cube.fingerprint}")


@click.command()
@click.argument("cube")
@options.as_json
def info(cube: str, as_json: bool) -> None:
    """Describe CUBE: default, two-factor, paper, a folder, a zip or a URL."""
    from gridii.engine.cube.cube import contents_of
    from gridii.results.cubes import open_cube

    opened = contents_of(open_cube(cube))
    grid = opened.grid
    attributes = opened.attributes
    if as_json:
        facts = {key: attributes[key] for key in ("format_version", "fingerprint", "spec", "versions")}
        facts["spec"] = grid.spec.to_dict()
        click.echo(json.dumps(facts | {"nodes": int(grid.kept.sum())}, indent=2))
        return
    facts = {"cube": opened.location, **_describe(grid)}
    if unusable := int((grid.kept & ~opened.usable).sum()):
        facts["unusable"] = f"{unusable:,} nodes with too few valid paths, or with entries that do not vary"
    facts["format"] = f"version {attributes['format_version']}, complete"
    facts["built with"] = ", ".join(f"{name} {version}" for name, version in attributes["versions"].items())
    _show(facts | {"fingerprint": opened.fingerprint})


@click.command()
@click.argument("cube")
@click.option(
    "--resimulate",
    type=click.IntRange(min=1),
    is_flag=False,
    flag_value=_NODES,
    metavar="[NODES]",
    help="Also simulate some random nodes again, 8 by default, and compare.",
)
@options.spec
def verify(cube: str, resimulate: int | None, spec: str | None) -> None:
    """Check every file of CUBE against its checksum, and name what is damaged. A URL is downloaded afresh."""
    from gridii.engine.cube.cube import contents_of
    from gridii.engine.storage.opening import read_cube
    from gridii.results.cubes import read_spec

    opened = contents_of(read_cube(cube, read_spec, fresh=True))
    files = len(opened.attributes["checksums"])
    sentences = [f"{printable(opened.location)} is sound: {files:,} files match their checksums."]
    if resimulate or spec:
        sentences += _resimulation_report(opened, resimulate or _NODES, spec)
    click.echo(f"{' '.join(sentences)}\nFingerprint {opened.fingerprint}")


@click.command()
@click.argument("cube")
@click.argument("file")
@options.force
def pack(cube: str, file: str, force: bool) -> None:
    """Write CUBE as one zip FILE, to share. FILE may be an S3 URL."""
    from gridii.engine.storage.opening import label_of, pack_cube
    from gridii.engine.storage.urls import Url, is_url
    from gridii.results.cubes import read_spec

    label = label_of(file)
    name = Url.parse(file).place if is_url(file) else file
    if not name.lower().endswith(".zip"):
        raise ParameterError(f"A packed cube's name ends in .zip, which is how a URL of it is recognised: {label}.zip")
    if not force:
        _refuse_other_than_cube(file)
    pack_cube(cube, file, read_spec)
    note(f"Wrote {label}.")
