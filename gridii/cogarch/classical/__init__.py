"""Estimators of the COGARCH(1,1) that need no cube. Each file has a ``solve``, and takes the driver as known.

In reading order, with the name that ``method=`` takes:

- ``method_of_moments`` (mm): closed forms in the moments of squared returns.
- ``pseudo_likelihood`` (pml): a Gaussian likelihood, which also takes unequal spacing.
- ``exact_binding`` (ii-star): the paper's distance, to the exact limit of its statistic.
- ``prediction`` (opb): the optimal prediction-based estimating function.

G is a return, W = G², and γ(h) is W's autocovariance. Ψ is the model's Laplace exponent, and the decay −Ψ(1) is the
rate at which γ falls.
"""
