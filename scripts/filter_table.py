"""Make the table of the COGARCH(1,1)'s filters that ships in gridii/risk. It takes a few minutes."""

import itertools

import numpy as np
from _environment import ROOT

from gridii import VarianceGamma
from gridii.cogarch.models.cogarch import Cogarch
from gridii.markets.risk.filter_table import TABLE, TABLE_AXES, least_lambda, simulated_row


def row_at(c, phi, excess):
    still = Cogarch.batch(beta=1.0, eta=0.0, phi=phi, driver=VarianceGamma(c))
    return simulated_row(still.single(eta=float(still.growth) + least_lambda(still) + excess))


if __name__ == "__main__":
    rows = [row_at(*np.exp(point).tolist()) for point in itertools.product(*TABLE_AXES)]
    np.save(ROOT / "gridii" / "risk" / TABLE, np.array(rows, np.float32).reshape(*map(len, TABLE_AXES), -1))
