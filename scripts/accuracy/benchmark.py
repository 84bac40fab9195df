"""Fits from a spec on the benchmark of Lueckmann et al. (2021), with 10,000 simulations and all ten observations.

Usage: python -m scripts.accuracy.benchmark WHEEL [TASK ...]

The WHEEL holds the observations and the reference posteriors: pip download --no-deps sbibm==1.1.0. The score needs
scikit-learn. C2ST is how often a classifier tells 10,000 draws from the reference's, so 0.5 is perfect. The classifier
has the benchmark's own settings and its five folds. With ten parameters it takes minutes, so only the first is scored.
"""

import sys
import time
import warnings
import zipfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import gridii
from scripts.accuracy.benchmark_tasks import TASKS


def read(wheel, task, number, name):
    with zipfile.ZipFile(wheel).open(f"sbibm/tasks/{task}/files/num_observation_{number}/{name}") as file:
        return pd.read_csv(file, compression="bz2" if name.endswith("bz2") else None).to_numpy()


def fitted(wheel, task, number, seed=1):
    simulator, statistic, ranges, prior = TASKS[task]
    spec = {"statistic": statistic, "seed": seed, "model": {"simulator": simulator}, "ranges": ranges}
    return gridii.estimate(read(wheel, task, number, "observation.csv")[0], spec=spec, prior=prior, progress=False)


def c2st(reference, draws):
    from sklearn.model_selection import KFold, cross_val_score
    from sklearn.neural_network import MLPClassifier

    both = (np.vstack([reference, draws]) - reference.mean(axis=0)) / reference.std(axis=0, ddof=1)
    classifier = MLPClassifier((10 * both.shape[1],) * 2, max_iter=10_000, random_state=1)
    labels = np.repeat([0, 1], [len(reference), len(draws)])
    folds = list(KFold(5, shuffle=True, random_state=1).split(both))[: 1 if both.shape[1] == 10 else 5]
    return cross_val_score(classifier, both.astype("f4"), labels, cv=folds).mean()


def score(wheel, task, number):
    """The C2ST, or NaN if the fit is refused, and the fit's seconds."""
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    try:
        fit = fitted(wheel, task, number)
    except gridii.GridiiError:
        return np.nan, np.nan
    seconds = time.perf_counter() - start
    reference = read(wheel, task, number, "reference_posterior_samples.csv.bz2")
    return c2st(reference, fit.draws(10_000, seed=1).to_numpy()), seconds


if __name__ == "__main__":
    print("| Task | C2ST: mean; worst | Refused | Seconds a fit | Each |")
    for task in sys.argv[2:] or TASKS:
        with ProcessPoolExecutor() as pool:
            found = pd.DataFrame(pool.map(partial(score, sys.argv[1], task), range(1, 11)))
        cells = f"{found[0].mean():.3f}; {found[0].max():.3f} | {found[0].isna().sum()} | {found[1].median():.1f}"
        print(f"| {task} | {cells} | {' '.join(f'{own:.3f}' for own in found[0])} |", flush=True)
