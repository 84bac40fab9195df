"""Tools that know nothing of the models. In reading order:

jit            how kernels are compiled, and their cache on disk
lanes          explicit SIMD: loads, stores and arithmetic
lattice        a grid's axes, and the stencil around a point
layers         a table that is a weighted sum of stored ones
interpolation  that table between the nodes
linear         linear algebra for a handful of unknowns
points         evenly spread points, and quantiles
scales         log, linear and logit
threads        sharing work among the cores
"""
