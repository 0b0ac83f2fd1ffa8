"""Gaffke's bound against closed forms, exact arithmetic and simulation."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from mo_lss.statistics.gaffke import lower_bounds

LOG_DELTAS = [math.log(0.5), math.log(0.05), math.log(1e-4), math.log(1e-12), -700.0]
SHAPES = {
    "normal": lambda rng, n: 6 + rng.normal(size=n),
    "far floor": lambda rng, n: 1e6 + rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(0, 2, n),
    "catastrophes": lambda rng, n: np.where(np.arange(n) < 2, 1, 1000) + rng.random(n),
    "jackpots": lambda rng, n: np.where(np.arange(n) < 2, 1e5, 1) + rng.random(n),
}


def bound(sample, floor, log_delta):
    return lower_bounds([np.array(sample, float)], np.array([floor]), np.array([log_delta]))[0]


def exact_log_chance(values, m):
    """ln P(Σ values·D ≤ m) for distinct values, as a divided difference in whole numbers."""
    unit = max(Fraction(value).denominator for value in [*values, m])
    knots = [int((Fraction(value) - Fraction(m)) * unit) for value in values]
    top, bottom = 0, 1
    for knot in knots:
        if knot < 0:
            product = math.prod(other - knot for other in knots if other != knot)
            top = top * product + (-knot) ** (len(knots) - 1) * bottom
            bottom *= product
    return math.log(abs(top)) - math.log(abs(bottom)) if top else -math.inf


@pytest.mark.parametrize("n", [1, 5, 32, 33, 1000, 200_000])
@pytest.mark.parametrize("log_delta", LOG_DELTAS)
def test_equal_values_have_a_closed_form(n, log_delta):
    exact = -2 + 5 * math.exp(log_delta / n)
    assert exact - 1e-3 * (3 - exact) <= bound(np.full(n, 3), -2.0, log_delta) <= exact


@pytest.mark.parametrize("n", [4, 32, 33, 500, 200_000])
@pytest.mark.parametrize("delta", [0.4, 0.05, 1e-12])
def test_two_values_give_clopper_pearson(n, delta):
    for wins in (1, 3, n // 2, n - 1):
        exact = stats.beta.ppf(delta, wins, n - wins + 1)
        found = bound(np.arange(n) < wins, 0.0, math.log(delta))
        assert exact - 1e-3 * (wins / n - exact) <= found <= exact


def test_a_cluster_near_the_floor_never_deceives_the_integral():
    # Here a bent contour climbs again and oscillates. Raising the floor to the cluster can only
    # raise the bound, and gives Clopper and Pearson's.
    rng = np.random.default_rng(5)
    for _ in range(600):
        n, losses = rng.integers(200, 2000), rng.integers(5, 60)
        low, delta = rng.uniform(0, 0.1), rng.uniform(0.05, 0.5)
        found = bound(np.where(np.arange(n) < losses, low, 1), 0.0, math.log(delta))
        exact = stats.beta.ppf(delta, n - losses, losses + 1)
        assert exact <= found <= low + (1 - low) * exact


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("n", [1, 2, 5, 32, 33, 50])
def test_exact_arithmetic_finds_it_safe_and_tight(shape, n):
    sample = SHAPES[shape](np.random.default_rng(n), n)
    for log_delta in LOG_DELTAS:
        found = bound(sample, 0.0, log_delta)
        higher = found + 1e-3 * abs(sample.mean() - found)
        assert exact_log_chance([0, *sample], found) <= log_delta
        assert exact_log_chance([0, *sample], higher) > log_delta


@pytest.mark.parametrize("shape", SHAPES)
def test_long_samples_agree_with_monte_carlo(shape):
    rng = np.random.default_rng(1)
    sample = SHAPES[shape](rng, 600)
    weights = rng.standard_exponential((20_000, 601))
    means = weights[:, 1:] @ sample / weights.sum(axis=1)
    for delta in (0.5, 0.05):
        below = np.sum(means <= bound(sample, 0.0, math.log(delta)))
        assert stats.binomtest(below, len(means), delta).pvalue > 1e-3


def test_binning_keeps_the_longest_samples_safe_and_tight():
    # With this many values, one skewness term (Cornish and Fisher) is exact to 1e-5 of the margin.
    sample = np.random.default_rng(2).exponential(size=200_000)
    values = np.append(sample, 0)
    spread = values.std() / math.sqrt(len(values) + 1)
    skewness = 2 * stats.skew(values) / math.sqrt(len(values))
    z = stats.norm.ppf(0.01)
    margin = -spread * (z + skewness * (z**2 - 1) / 6)
    assert 1 - 2e-5 < (values.mean() - bound(sample, 0.0, math.log(0.01))) / margin < 1.001


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (lambda rng, size: rng.beta(4, 0.1, size), 4 / 4.1),
        (lambda rng, size: (rng.random(size) > 0.11) * rng.uniform(0.999, 1.001, size), 0.89),
    ],
    ids=["skewed", "rare catastrophes"],
)
def test_it_covers_the_mean(draw, mean):
    samples = list(draw(np.random.default_rng(3), (4000, 20)))
    bounds = lower_bounds(samples, np.zeros(4000), np.full(4000, math.log(0.1)))
    assert np.sum(bounds > mean) <= stats.binom.ppf(0.999, 4000, 0.1)


def test_twice_the_delta_would_not_cover():
    samples = list(1.0 * (np.random.default_rng(3).random((4000, 20)) > 0.08))
    limit = stats.binom.ppf(0.999, 4000, 0.1)
    for delta, covers in [(0.1, True), (0.2, False)]:
        bounds = lower_bounds(samples, np.zeros(4000), np.full(4000, math.log(delta)))
        assert (np.sum(bounds > 0.92) <= limit) == covers


def test_order_company_and_units_change_nothing():
    rng = np.random.default_rng(4)
    samples = [rng.exponential(size=n) for n in (5, 300, 1, 5, 300, 40)]
    floors, log_deltas = -rng.random(6), -rng.uniform(1, 20, 6)
    together = lower_bounds(samples, floors, log_deltas)
    for sample, floor, log_delta, found in zip(samples, floors, log_deltas, together, strict=True):
        assert bound(rng.permutation(sample), floor, log_delta) == found
        for unit in (1e-9, 1e12):
            scaled = bound((sample + 7) * unit, (floor + 7) * unit, log_delta)
            assert scaled / unit - 7 == pytest.approx(found, abs=1e-9)


@pytest.mark.parametrize("n", [3, 100])
def test_samples_that_say_nothing(n):
    ones = [1.0] * n
    assert bound([], 0.0, -3.0) == -math.inf
    assert bound(ones, -math.inf, -3.0) == -math.inf
    for value in (-math.inf, math.inf, math.nan):
        assert bound([*ones, value], 0.0, -3.0) == -math.inf
    assert bound(ones, 1.0, -3.0) == 1
    assert bound(ones, 0.0, -math.inf) == 0
    with pytest.raises(ValueError, match="below its floor"):
        bound(ones, 2.0, -3.0)
