"""Spec → cube: the dask pipeline that runs a model over a grid.

The grid is cut into chunks of nodes, and the paths into batches. A task simulates one batch at one chunk's nodes, and
returns a tally of their statistics. The client merges each chunk's tallies in order, and writes the chunk to the
store. In reading order:

pipeline     plan, claim the store, merge and write, finish
tasks        checks that a spec can be built, and makes its tasks
tally        the statistic's mean and spread over paths
cluster      starts or reaches a dask cluster, and explains its failures
stream       keeps a window of tasks on the cluster, and takes their results in order
environment  checks that each worker would compute the client's numbers
cost         times a few paths, for ``gridii build --dry-run``
recheck      simulates some nodes of a cube again, for ``gridii verify --resimulate``
"""
