"""A sample's statistic → an estimate, by weighting points by how likely they make that statistic.

A point has one coordinate for each of the model's axes, on that axis's scale. In reading order:

For any likelihood, whether a cube supplies it or a simulation near the answer
    likelihood   the distance Q, the statistic's density and Jeffreys's prior at any point
    descent      the minima of Q
    readings     the separate places among them at which the model fits
    refinement   the weighted cloud of points that stands for the posterior
    model_check  the test of the over-identifying entries, and what a rejection says
    restriction  the likelihood with some parameters held at given values
    hypothesis   the test of such a restriction
    posterior    a cloud → the estimate, its draws and its check

For a cube
    cube_lookup      the whole estimate. The other files are its steps
    lengths          which sample lengths a cube covers, and the statistic's moments at each node for one
    rows             those moments as one row for each node, in a form that can be interpolated
    tables           the rows for one request, with the grid's geometry
    cube_likelihood  the likelihood between the nodes
    scan             the first pass: the cells in which an answer may lie
    subdivision      further nodes between those of a small grid
    resolution       how far interpolation is off, and the refusal where that matters
    reach            the refusal of a sample far beyond all that was simulated
"""
