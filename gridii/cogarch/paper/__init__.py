"""The paper's estimator of the COGARCH(1,1): the node whose mean statistic is nearest to the sample's.

In reading order:

- ``lookup``: the search over the nodes of a cube.
- ``distance``: the weight Ω, and each node's distance at its best β.
- ``intervals``: the nodes weighted by a likelihood, which gives the intervals.
- ``asymptotics``: the exact binding function, the efficient Ω, and the sandwich covariance of the classical methods.

The statistic is π = (μ, a₁..a_r, γ(0)): the mean of the squared returns, the coefficients of their autoregression of
order r, and their variance. Ψ is the model's Laplace exponent: the 2k-th moment of returns exists where Ψ(k) < 0.
"""
