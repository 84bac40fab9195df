"""The default estimator: it weights points between the cube's nodes by how likely they make the sample's statistic.

In reading order:

- ``lookup``: the whole estimate, from returns to parameters. The other files are its steps.
- ``lengths``: the statistic's mean and covariance at each node, for a sample length.
- ``rows``: those moments as one row for each node, in a form that can be interpolated.
- ``tables``: the rows for one request, with the grid's geometry.
- ``likelihood``: the distance Q and the statistic's density at any point.
- ``refinement``: the weighted cloud of points that stands for the posterior.
- ``descent``: the search for the least Q.
- ``model_check``: the χ² test of the over-identifying entries.
- ``submodels``: the boundary submodels that the data do not reject.
- ``edges``: the warning that the estimate is at an edge of the cube.
- ``surface``: Q around the estimate, for a plot.

A point has one coordinate for each axis of the grid, on that axis's scale, and the driver's shape comes first. β has no
axis: log β shifts the statistic's first entry alone, so its best value at a point has a closed form.
"""
