import numpy as np
import pytest

from gridii.engine.builder.tasks import Tally


@pytest.mark.parametrize("keeps_covariance", [True, False])
def test_merged_tallies_have_the_moments_of_all_their_paths(keeps_covariance):
    values = np.random.default_rng(1).normal(size=(12, 3)) + np.arange(12)[:, None]

    def moments(paths):
        spread = np.cov(paths.T) if keeps_covariance else paths.var(axis=0, ddof=1)
        return paths.mean(axis=0)[None, None], spread[None, None]

    first, second = (Tally.from_spread(np.array([[len(part)]]), *moments(part)) for part in (values[:4], values[4:]))
    for found, expected in zip(first.merged(second).mean_and_spread(), moments(values), strict=True):
        np.testing.assert_allclose(found, expected)


def test_a_path_with_an_invalid_entry_is_left_out_at_its_node_alone():
    by_path = [np.array([[[first, 2.0], [5.0, 5.0]]]) for first in (1.0, np.inf, 3.0)]
    tally = Tally.of_paths(by_path, (1, 2, 2), with_covariance=False)
    assert tally.count.tolist() == [[2, 3]]
    assert (tally.mean[0, :, 0].tolist(), tally.scatter[0, :, 0].tolist()) == ([2, 2], [2, 0])
