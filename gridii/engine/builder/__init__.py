"""Spec → cube: the dask pipeline that runs a model over a grid.

The grid is cut into chunks of nodes, and the paths into batches. A task simulates one batch at one chunk's nodes, and
returns a tally of their statistics. The client merges each chunk's tallies in order, and writes the chunk to the
store. In reading order:

tasks     the tally of a statistic over paths, the tasks that make one, and the plan of a build
pipeline  runs the tasks that a store lacks, merges their tallies, and writes them
cluster   starts or reaches a dask cluster, checks its workers, and takes results from it in order
cost      simulates a few nodes, to time them for ``build --dry-run`` or to compare them for ``verify --resimulate``
"""
