"""The drift diffusion model of choices and response times."""

import numba
import numpy as np

STEP = 0.004  # seconds


@numba.njit
def _trials(rng, n, drift, boundary, start):
    trials = np.empty((n, 2))
    for trial in range(n):
        x, steps, choice = start * boundary, 0, -1
        while choice < 0:
            before, x = x, x + drift * STEP + np.sqrt(STEP) * rng.standard_normal()
            steps += 1
            # A path may cross a boundary and return within one step.
            is_upper = before + x > boundary
            product = (boundary - before) * (boundary - x) if is_upper else before * x
            if product < 6 * STEP and product < STEP / 2 * rng.standard_exponential():
                choice = is_upper
        trials[trial] = (steps - rng.random()) * STEP, float(choice)
    return trials


def diffusion(rng, n, *, drift, boundary, start, delay):
    """Evidence starts at start·boundary, and moves until it meets 0 or the boundary. A row is (time, choice)."""
    return _trials(rng, n, drift, boundary, start) + np.array([delay, 0])
