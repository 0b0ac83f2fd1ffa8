"""Bounds on quantiles, CVaR, chances and means: closed forms, and coverage with ties too."""

import math

import numpy as np
import pytest
from scipy import stats

from mo_lss.statistics import measures

OPEN = (-math.inf, math.inf)


def test_a_medians_bounds_are_the_sign_tests():
    # The textbook's 95% interval for the median of 100 values: the 40th and the 61st.
    values = np.random.default_rng(0).permutation(np.arange(1.0, 101))
    assert measures.quantile(values, 0.5, OPEN, math.log(0.025)) == (40, 61)


def test_59_values_bound_the_95th_percentile_and_58_do_not():
    # Wilks's tolerance limit.
    assert measures.quantile(np.arange(59.0), 0.95, OPEN, math.log(0.05))[1] == 58
    assert measures.quantile(np.arange(58.0), 0.95, OPEN, math.log(0.05))[1] == math.inf
    assert measures.quantile(np.arange(58.0), 0.95, (0, 70), math.log(0.05))[1] == 70


def test_a_chances_bounds_are_scipys():
    events = np.r_[np.ones(7), np.zeros(33)]
    expected = stats.binomtest(7, 40).proportion_ci(0.98)
    assert measures.chance(events, math.log(0.01)) == pytest.approx(tuple(expected))


def test_the_mean_of_equal_values():
    kept = 0.01 ** (1 / 50)
    ends = measures.mean(np.full(50, 3.0), (1, 7), math.log(0.01))
    assert ends == pytest.approx((1 + 2 * kept, 7 - 4 * kept))
    assert measures.mean(np.full(50, 3.0), OPEN, math.log(0.01)) == OPEN


def test_the_cvar_of_equal_values():
    # 80 of them bound the chance of a fall to the floor, and all such falls are in the worst share.
    fall = 1 - 0.01 ** (1 / 80)
    ends = measures.cvar(np.full(100, 3.0), 0.25, (1, math.inf), math.log(0.01))
    assert ends == pytest.approx((3 - 2 * fall / 0.25, 3))


def test_the_last_value_of_a_plain_cvar_counts_in_part():
    assert measures.plain_cvar(np.array([4.0, 1, 3, 2]), 0.375) == pytest.approx((1 + 2 / 2) / 1.5)
    assert measures.plain_quantile(np.arange(1.0, 101), 0.07) == 7


def test_bounds_on_cvar_close_in():
    values = np.random.default_rng(0).random(100_000)
    low, high = measures.cvar(values, 0.1, (0, 1), math.log(0.01))
    assert 0.047 < low < 0.05 < high < 0.055


def _ties(rng, n):
    return rng.choice([0.0, 0.4, 1.0], n, p=[0.05, 0.15, 0.8])


#: How to draw, and the true 0.2-quantile, CVaR of the worst 0.2, mean, and P(X ≤ 0.4).
LAWS = {
    "uniform": (lambda rng, n: rng.random(n), 0.2, 0.1, 0.5, 0.4),
    "ties": (_ties, 0.4, 0.3, 0.86, 0.2),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("n", [8, 150])
def test_each_end_errs_no_more_than_its_share(law, n):
    draw, *truths = LAWS[law]
    rng, trials, delta = np.random.default_rng(1), 250, 0.1
    ends = []
    for _ in range(trials):
        values, log_delta = draw(rng, n), math.log(delta)
        ends.append(
            [
                measures.quantile(values, 0.2, (0, 1), log_delta),
                measures.cvar(values, 0.2, (0, 1), log_delta),
                measures.mean(values, (0, 1), log_delta),
                measures.chance((values <= 0.4) * 1.0, log_delta),
            ]
        )
    low, high = np.moveaxis(ends, 2, 0)
    errors = np.r_[(low > np.add(truths, 1e-12)).sum(0), (high < np.subtract(truths, 1e-12)).sum(0)]
    assert errors.max() <= stats.binom.ppf(0.999, trials, delta)


def test_bounds_at_any_stop_survive_one_who_stops_when_they_err():
    rng, delta, counts = np.random.default_rng(2), 0.1, np.arange(1, 400, 3)
    plain = guarded = 0
    for _ in range(100):
        events = (rng.random(400) < 0.5) * 1.0
        plain += any(measures.chance(events[:n], math.log(delta))[0] > 0.5 for n in counts)
        looks = {measures.at_any_stop(n, math.log(delta)) for n in counts}
        guarded += any(measures.chance(events[:n], share)[0] > 0.5 for n, share in looks)
    assert guarded <= 10 < 25 < plain
