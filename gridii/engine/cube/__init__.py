"""What a cube is: its spec, its grid and its arrays.

A cube holds, for each node of a grid of parameters and each sample length n, the mean and the spread of an auxiliary
statistic over simulated paths. ``builder`` computes it and ``storage`` keeps it. In reading order:

spec     the parts from which a model checks its keys, a ``Spec``, and its way from a TOML file or a dict
grid     a spec's nodes or scattered points, their division into chunks, and the arrays over them with their labels
cube     an open cube: its ``Contents`` as the estimators see them, and the ``Cube`` that users see
"""
