"""Build a cube on a Slurm cluster. Run it on a login node; it needs `pip install dask-jobqueue`.

Each job is one machine's share of single-threaded workers. A job that the queue kills costs only its running
tasks. If this script is stopped, run it again and the build resumes. Only this script touches the store.
"""

import argparse
import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import gridii


def parse(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spec")
    parser.add_argument("store")
    parser.add_argument("--jobs", type=int, default=4, help="jobs to keep in the queue")
    parser.add_argument("--cores", type=int, default=8, help="workers in each job")
    parser.add_argument("--walltime", default="01:00:00")
    parser.add_argument("--partition")
    parser.add_argument("--account")
    parser.add_argument("--host", required=True, help="this node's address on the cluster's internal network")
    parser.add_argument("--worker-option", action="append", default=[], help="passed on to `dask worker`")
    parser.add_argument("--show-script", action="store_true", help="print the job script and stop")
    return parser.parse_args(arguments)


def main(options):
    with SLURMCluster(
        cores=options.cores,
        processes=options.cores,
        memory=f"{options.cores}GiB",
        walltime=options.walltime,
        queue=options.partition,
        account=options.account,
        job_name="gridii",
        # Without these, dask's workers return freed memory at once and lose time faulting it in again.
        job_script_prologue=["export MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432"],
        worker_extra_args=["--no-dashboard", *options.worker_option],
        # Whoever can reach a dask scheduler can run code as you, so it listens on the given address alone.
        scheduler_options={"host": options.host, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        if options.show_script:
            print(cluster.job_script())
            return
        cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)
        with Client(cluster) as client:
            print("Waiting for the first job to start.", file=sys.stderr)
            client.wait_for_workers(1)
            print(gridii.build_cube(options.spec, options.store, client))


if __name__ == "__main__":
    try:
        main(parse())
    except gridii.GridiiError as error:
        sys.exit(f"Error: {error}")
