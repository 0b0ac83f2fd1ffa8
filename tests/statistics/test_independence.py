import numpy as np
import pytest
from scipy.stats import binom

from mo_lss.statistics.independence import clusters, drifts, is_patterned, is_periodic
from mo_lss.statistics.intervals import share_upper_bound


def moments(groups):
    groups = np.asarray(groups, dtype=float)[..., None]
    count, size, _ = groups.shape
    return np.full(count, size), groups.mean(axis=1), groups.var(axis=1) * size


@pytest.mark.parametrize("chance", [0.002, 0.5])
def test_independent_runs_raise_no_alarm(chance):
    rng = np.random.default_rng(0)
    for _ in range(500):
        groups = moments(rng.random((32, 32)) < chance)
        assert not drifts(*groups, np.ones(1)) and not clusters(*groups)


def test_drift_and_shared_noise_are_seen():
    rng = np.random.default_rng(0)
    assert drifts(*moments(rng.random((32, 32)) < np.repeat([0.7, 0.3], 16)[:, None]), np.ones(1))
    assert clusters(*moments(np.repeat(rng.random((16, 1)) < 0.5, 32, axis=1)))


def test_patterns_are_told_from_noise():
    noise = np.random.default_rng(0).integers(2, size=200)
    assert not is_periodic(noise.tolist()) and not is_patterned(noise[:, None])
    assert is_periodic([9, 8, *[1, 2, 3] * 20]) and is_patterned(np.arange(99.0)[:, None])
    assert is_patterned(0.25 ** np.arange(48.0)[:, None])


@pytest.mark.parametrize(("n", "count"), [(100, 0), (1000, 30)])
def test_the_bound_on_a_share_is_where_the_likelihood_falls_to_its_level(n, count):
    bound = share_upper_bound(np.array([n]), np.array([count]), np.log(0.05))[0]
    assert bound > count / n and (n + 1) * binom.pmf(count, n, bound) == pytest.approx(0.05)
