"""What a cube is: its spec, its grid and its arrays.

A cube holds, for each node of a grid of parameters and each sample length n, the mean and the spread of an auxiliary
statistic over simulated paths. ``builder`` computes it and ``storage`` keeps it. In reading order:

spec         a ``Spec``: everything that decides a cube's numbers
spec_files   reads one from a TOML file or a dict
spec_tables  the parts from which a model makes the checks of its keys
grid         a spec's nodes, which of them are kept, and their division into chunks
arrays       the arrays over that grid, and their labels
contents     an open cube as the estimators see it
cube         an open cube as users see it
"""
