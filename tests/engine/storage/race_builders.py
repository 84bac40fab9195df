"""Start two `gridii build` commands together on one S3 store, many times, and count how they end.

    python -m tests.engine.storage.race_builders [--tries 30] [--rclone PROGRAM]

The two have different seeds. A try is right if one succeeds, the other is refused, and the store holds the winner's
cube and nothing else. The servers run on 127.0.0.1: moto as it is, moto made to ignore conditional writes, and with
--rclone also `rclone serve s3`.
"""

import argparse
import collections
import logging
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import distributed
from click.testing import CliRunner

import gridii
from gridii.cli import commands
from gridii.engine.builder.tasks import plan
from gridii.engine.storage.targets import target_of
from gridii.results.cubes import load_spec
from tests.engine.builder.waiting import wait_for
from tests.engine.storage.mock_s3 import ignore_conditions, serving_s3
from tests.support import LOOPBACK, SPEC, write_spec

SEEDS = 1, 2
RIGHT = "one built its cube and the other was refused"


def builder(spec, scheduler, together, orders):
    """In a process of its own: for each order, wait for the rival, run the command, and send back how it ended."""
    plan(load_spec(spec))  # so that neither is held up by its imports
    for endpoint, store in iter(orders.recv, None):
        os.environ["AWS_ENDPOINT_URL"] = endpoint
        together.wait()
        result = CliRunner().invoke(commands, ["build", str(spec), store, "--scheduler", scheduler, "--quiet"])
        orders.send((result.exit_code, result.output))


def outcome(store, ends):
    winners = [seed for seed, (status, _) in zip(SEEDS, ends, strict=True) if status == 0]
    if len(winners) != 1:
        return "both succeeded" if winners else "neither succeeded"
    try:
        if gridii.open_cube(store).spec["seed"] != winners[0]:
            return "the winner's cube was lost"
    except gridii.CubeError:
        return "the winner's cube was damaged"
    if any(name.startswith(".gridii") for name in target_of(store).names()):
        return "a file was left behind"
    refusal = next(output for status, output in ends if status)
    return RIGHT if "Another builder" in refusal or "different spec" in refusal else f"the loser said {refusal!r}"


@contextmanager
def serving_rclone(program, folder):
    (folder / "cubes").mkdir(parents=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    command = [program, "serve", "s3", folder, "--addr", f"127.0.0.1:{port}", "--auth-key", "dummy,dummy"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(listens)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def servers(rclone, folder):
    """Yield the name, the endpoint and a bucket of each server, while it runs."""
    with serving_s3() as service:
        yield "honours conditions", service.url, service.bucket
    with serving_s3() as service:
        service.before = ignore_conditions
        yield "ignores conditions", service.url, service.bucket
    if rclone:
        with serving_rclone(rclone, folder / "served") as endpoint:
            yield "rclone serve s3", endpoint, "cubes"


@contextmanager
def builders(folder, scheduler):
    """Start a builder for each seed, and give the pipes that take their orders."""
    context = multiprocessing.get_context("spawn")
    together = context.Barrier(len(SEEDS))
    pipes = []
    for seed in SEEDS:
        spec = write_spec(folder / f"{seed}.toml", SPEC | {"seed": seed})
        ours, theirs = context.Pipe()
        context.Process(target=builder, args=(spec, scheduler, together, theirs), daemon=True).start()
        pipes.append(ours)
    try:
        yield pipes
    finally:
        for pipe in pipes:
            pipe.send(None)


def main(tries, rclone, folder):
    """Print the outcomes on each server, and return whether all were right."""
    os.environ.update(
        AWS_ACCESS_KEY_ID="dummy",
        AWS_SECRET_ACCESS_KEY="dummy",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
        GRIDII_CACHE=str(folder / "cache"),
        no_proxy="127.0.0.1",
    )
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    all_right = True
    with (
        distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp://", **LOOPBACK) as cluster,
        builders(folder, cluster.scheduler_address) as pipes,
    ):
        for name, endpoint, bucket in servers(rclone, folder):
            os.environ["AWS_ENDPOINT_URL"] = endpoint
            counts = collections.Counter()
            for attempt in range(tries):
                store = f"s3://{bucket}/{attempt}.zarr"
                for pipe in pipes:
                    pipe.send((endpoint, store))
                counts[outcome(store, [pipe.recv() for pipe in pipes])] += 1
            for text, count in counts.most_common():
                print(f"{name}: in {count} of {tries} tries {text}", flush=True)
            all_right &= set(counts) == {RIGHT}
    return all_right


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tries", type=int, default=30)
    parser.add_argument("--rclone", metavar="PROGRAM")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(not main(options.tries, options.rclone, Path(temporary)))
