"""Exact likelihoods of the examples with ranges, and their maxima within the ranges."""

import math

import numba
import numpy as np
from scipy import optimize

from gridii.numerics.scales import SCALES
from scripts.accuracy.own_models import sv_log_likelihood


@numba.njit(fastmath=True)
def gjr(sample, mean, ar, volatility, reaction, asymmetry, persistence, degrees):
    variance, last, total = volatility**2, 0.0, 0.0
    for value in sample:
        shock, last = value - mean - ar * last, value - mean
        total -= np.log(variance) / 2 + (degrees + 1) / 2 * np.log1p(shock**2 / (variance * (degrees - 2)))
        news = reaction * (1 - asymmetry * np.sign(shock)) * shock**2
        variance = (1 - persistence) * volatility**2 + news + (persistence - reaction) * variance
    return total + len(sample) * (math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2) - np.log(degrees - 2) / 2)


@numba.njit(fastmath=True)
def switching(sample, intercept, drop, noise, ratio, stay_calm, stay_wild, ar):
    """Hamilton's filter, given the first value."""
    wild, total = (1 - stay_calm) / (2 - stay_calm - stay_wild), 0.0
    for t in range(1, len(sample)):
        gap = (sample[t] - intercept - ar * sample[t - 1]) / noise
        if_calm = (1 - wild) * np.exp(-(gap**2) / 2)
        if_wild = wild * np.exp(-(((gap + drop / noise) / ratio) ** 2) / 2) / ratio + 1e-300
        total += np.log((if_calm + if_wild) / noise)
        wild = (if_wild * stay_wild + if_calm * (1 - stay_calm)) / (if_calm + if_wild)
    return total


@numba.njit
def ddm(sample, drift, boundary, start, delay):
    """The first-passage density, by its series for short times or for long ones."""
    total = 0.0
    for time, choice in sample:
        v, w = (-drift, 1 - start) if choice else (drift, start)
        t = max(time - delay, 1e-4)
        u, density = t / boundary**2, 0.0
        if u < 0.3:
            for k in range(-2, 3):
                density += (w + 2 * k) * np.exp(-((w + 2 * k) ** 2 - w**2) / (2 * u)) / np.sqrt(2 * np.pi * u**3)
            total -= w**2 / (2 * u)
        else:
            for k in range(1, 5):
                density += np.pi * k * np.exp(-((k * np.pi) ** 2) * u / 2) * np.sin(k * np.pi * w)
        total += np.log(density) - v * boundary * w - v**2 * t / 2 - 2 * np.log(boundary)
    return total


def sv_ranges(sample, sigma, persistence, shock):
    return sv_log_likelihood(sample**2, np.log(sigma), persistence, shock)


def values_at(ranges, shares):
    """The parameters at these shares of their ranges, each on its scale."""
    values = {}
    for (name, own), share in zip(ranges.items(), shares, strict=True):
        own = dict(zip(("start", "stop"), own, strict=True)) if isinstance(own, list) else own
        scale = SCALES[own.get("scale", "linear")]
        lowest, highest = scale.forward(np.array([own["start"], own["stop"]], float))
        values[name] = float(scale.back(lowest + share * (highest - lowest)))
    return values


def maximum(name, ranges, sample, start=None):
    """The values that L-BFGS-B finds, from the ranges' centre or from the shares ``start``."""

    def loss(shares):
        return -globals()[name](sample, *values_at(ranges, shares).values()) / len(sample)

    start = np.full(len(ranges), 0.5) if start is None else start
    return values_at(ranges, optimize.minimize(loss, start, method="L-BFGS-B", bounds=[(0, 1)] * len(ranges)).x)
