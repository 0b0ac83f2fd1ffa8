import math

import numpy as np
import pytest

from mo_lss.reports.digits import Scale, count, number, percent


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-0.0, "0"),
        (1, "1.000"),
        (-0.01234, "-0.01234"),
        (123456.7, "123457"),
        (-2.5e-7, "-2.5e-7"),
        (3e12, "3e12"),
    ],
)
def test_numbers(value, text):
    assert number(value) == text


@pytest.mark.parametrize(
    ("values", "spreads", "unit", "texts"),
    [
        ([879.46, 12.34], [], "", ["879.5", "12.3"]),
        ([879.46, 12.34], [31.4, 20], "", ["879", "12"]),
        ([4_520_000, 5_200_000], [230_000], "×10⁶", ["4.52", "5.20"]),
        ([-0.00123, math.inf], [], "×10⁻³", ["-1.230", "∞"]),
        ([0.999999, -1e-9], [0.0], "", ["1.000", "0.000"]),
    ],
)
def test_a_column_has_one_power_of_ten_and_digits_for_its_spread(values, spreads, unit, texts):
    scale = Scale.of(values, spreads)
    assert (scale.unit, list(map(scale.text, values))) == (unit, texts)


def test_printed_ends_remain_bounds_and_a_small_spread_shows():
    rng = np.random.default_rng(0)
    for _ in range(500):
        value = rng.normal() * 10.0 ** rng.integers(-12, 12)
        low, high = value + np.array([-1, 1]) * abs(value) * 10.0 ** rng.uniform(-5, 9)
        scale = Scale.of([value])
        shown = [float(x) * 10.0**scale.power for x in scale.between(low, high).split(" to ")]
        assert shown[0] <= low < high <= shown[1]
        assert float(scale.spread(abs(value) * 1e-9)) > 0


def test_counts_and_shares():
    assert [count(x) for x in (950, 120_400, 999_999, 2.5e6)] == ["950", "120k", "1M", "2.5M"]
    assert [percent(x) for x in (0, 0.0004, 0.8, 0.998, 1)] == [
        "0%",
        "0.04%",
        "80%",
        "99.8%",
        "100%",
    ]
