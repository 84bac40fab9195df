"""A sample's statistic → an estimate, by weighting points by how likely they make that statistic.

A point has one coordinate for each of the model's axes, on that axis's scale. In reading order:

For any likelihood, whether a cube supplies it or a simulation near the answer
    likelihood   the distance Q, the statistic's density and Jeffreys's prior at any point
    search       the minima of Q, and the readings: the separate places among them at which the model fits
    refinement   the weighted cloud of points that stands for the posterior
    restriction  the likelihood with some parameters held at given values, and the test of those
    posterior    a cloud → the estimate, its draws and the model check
    prior        a user's prior, and the posterior under it
    pooling      the posterior of a group, from its members' likelihoods

For a cube
    rows             the lengths that a cube covers, and the statistic's law at each node for one of them
    cube_likelihood  the table of those rows for one request, and the likelihood between the nodes
    scan             the first pass: the cells in which an answer may lie
    resolution       how far interpolation between nodes and lengths is off, and the refusal where that matters
    cube_lookup      the whole estimate, and the refusal of a sample far beyond the cube. The other files are its steps
"""
