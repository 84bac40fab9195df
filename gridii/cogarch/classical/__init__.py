"""The published estimators of the COGARCH(1,1), which rest on its moments. In reading order, with their ``method=``:

asymptotics  the exact moments and binding function, the efficient Ω, and sandwich covariances
paper        the paper's distance, and its lookup by the nearest node of a cube (ii)
estimators   the method of moments (mm), the exact binding function (ii-star) and the pseudo-likelihood (pml)
prediction   the optimal prediction-based estimating function (opb)

All but the paper's lookup need no cube, and take the driver as known.

G is a return, W = G², and γ(h) is W's autocovariance. The paper's statistic is π = (μ, a₁..a_r, γ(0)): W's mean, the
coefficients of its autoregression of order r, and its variance. Ψ is the model's Laplace exponent: the 2k-th moment of
returns exists where Ψ(k) < 0, and the decay −Ψ(1) is the rate at which γ falls.
"""
