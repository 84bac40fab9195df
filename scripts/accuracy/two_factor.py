"""The two-factor estimator on simulated data: the tables of docs/evidence/cogarch.md.

Usage: python -m scripts.accuracy.two_factor [coverage] [euler] [short] [power] [risk]
"""

import math
import warnings

import numpy as np

import gridii
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.engine.builder.cluster import connected
from gridii.study.monte_carlo import Design, exact_sample, measure, run_study
from scripts._timing import run_parts
from scripts.accuracy import other_processes

SEED, SAMPLES = 4026, 500  # this seed serves these tables alone
REQUEST = {"two-factor": {"model": "two-factor"}}
# η, the persistence, the slow share, ρ and C
POINTS = {
    "Like the S&P 500": (0.11, 1.02, 0.25, 0.54, 1.7),
    "Like Apple": (0.18, 0.97, 0.48, 0.25, 0.8),
    "Like EUR/USD": (0.05, 0.995, 0.03, 0.03, 2.4),
    "Like Bitcoin": (0.41, 1.01, 0.79, 0.06, 0.24),
    "A typical share": (0.2, 0.9, 0.38, 0.16, 1.2),
    "Rises raise volatility": (0.09, 0.92, 0.3, -0.15, 1.0),
    "Fast, light tails": (0.45, 0.85, 0.55, 0.35, 4.5),
}
LENGTHS = 5000, 3000, 4000, 2500, 2000, 10_000, 20_000


def model_of(eta, persistence, share, rho, c):
    total = persistence * eta / 0.7
    phi, phi_slow = total * (1 - share), total * share / 10
    kappa = 2 * rho * math.sqrt(phi + phi_slow)
    return TwoFactor(0.01, eta, phi, phi_slow, kappa, driver=gridii.VarianceGamma(c, brownian=0.3))


def coverage_table(cases, simulator):
    print("| Point | n | Coverage of β, η, φ, φ_slow, κ, C | Check rejects | Not identified | Edge |")
    with connected() as client:
        for k, (name, n) in enumerate(cases):
            design = Design(model_of(*POINTS[name]), n, SAMPLES, SEED + k, simulator=simulator)
            found = run_study(design, REQUEST, client, progress=False)
            assert found["failure"].isna().all()
            covered = ", ".join(f"{100 * x:.1f}" for x in measure(found, design.truth)["coverage"])
            kinds = gridii.IdentificationWarning, gridii.EdgeWarning
            warned = " | ".join(f"{np.mean([kind in own for own in found['warnings']]):.0%}" for kind in kinds)
            print(f"| {name} | {n:,} | {covered} | {(found['p_value'] < 0.05).mean():.1%} | {warned} |", flush=True)


def coverage():
    coverage_table([*zip(POINTS, LENGTHS, strict=True), ("Like the S&P 500", 20_000)], exact_sample)


def euler():
    coverage_table([*zip(POINTS, LENGTHS, strict=True), ("Like the S&P 500", 20_000)], other_processes.euler)


def short():
    cases = [(name, n) for n in (500, 1000) for name in list(POINTS)[:3]]
    coverage_table([*cases, ("Like Apple", 100_000)], exact_sample)


def power():
    model = model_of(*POINTS["Like Apple"])  # the simulators ignore it
    with connected() as client:
        for simulator in other_processes.two_factor_volatility, other_processes.student_garch:
            designs = [Design(model, n, SAMPLES, SEED, simulator=simulator) for n in (1000, 5000, 20_000)]
            rates = [(run_study(d, REQUEST, client, progress=False)["p_value"] < 0.05).mean() for d in designs]
            print(f"| {simulator.__name__} |", " | ".join(f"{rate:.0%}" for rate in rates), "|")


def risk():
    """200 samples at each point: fitted on 2,500 returns, and breaches counted on the next 2,000."""
    for name in list(POINTS)[:3]:
        rates = []
        for index in range(200):
            g = exact_sample(model_of(*POINTS[name]), 4500, SEED + 100, index)
            later = gridii.estimate(g[:2500], model="two-factor").apply(g[2500:], follows=True)
            rates.append([np.mean(g[2500:] < -later.value_at_risk(level)) for level in (0.01, 0.05)])
        cells = (f"{np.mean(r):.2%} ± {np.std(r) / np.sqrt(len(r)):.2%}" for r in np.transpose(rates))
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    run_parts([coverage, euler, short, power, risk])
