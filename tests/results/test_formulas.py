"""The text of measures: what it means, the bounds that it gets, and what is refused."""

import math

import numpy as np
import pytest

from mo_lss.errors import InputError
from mo_lss.results.measures import Undefined, figure, measures_of, values_of
from mo_lss_envs.model import Objective

OBJECTIVES = [Objective("gain"), Objective("fuel used", "min")]
BOUNDS = [(-2, 4), (1, 9), (-20, 40), (1, math.inf)]
RETURNS = np.array([[-2.0, 1, -3, 2], [0, 4, 0, 8], [4, 9, 5, 30]])


def one(report):
    (measure,) = measures_of(report, OBJECTIVES, BOUNDS, BOUNDS)
    return measure


@pytest.mark.parametrize(
    ("text", "values", "bounds"),
    [
        ("mean(gain - 2*fuel used)", [-4, -8, -14], (-20, 2)),
        ("mean(min(gain, 'fuel used', 3))", [-2, 0, 3], (-2, 3)),
        ("mean(gain^2)", [4, 0, 16], (0, 16)),
        ("mean(-gain**3)", [8, 0, -64], (-64, 8)),
        ("mean(abs(gain)/sqrt(fuel used))", [2, 0, 4 / 3], (0, 4)),
        ("mean(fuel used**-1)", [1, 1 / 4, 1 / 9], (1 / 9, 1)),
        ("mean(1/(gain+1))", [-1, 1, 0.2], (-math.inf, math.inf)),
        ("mean(log(exp(gain)))", [-2, 0, 4], (-2, 4)),
        ("undiscounted(fuel used)", [2, 8, 30], (1, math.inf)),
        ("P(fuel used ≤ 4)", [1, 1, 0], (0, 1)),
        ("P(-1 < gain < 4 or not fuel used != 9)", [0, 1, 1], (0, 1)),
        ("P(gain >= 0 and undiscounted(gain) == 0)", [0, 1, 0], (0, 1)),
    ],
)
def test_a_formulas_values_and_bounds(text, values, bounds):
    measure = one(text)
    assert values_of(measure, RETURNS) == pytest.approx(values)
    assert measure.formula.bounds == pytest.approx(bounds)


def test_lists_commas_and_repeats():
    report = ["cvar(gain,0.1), undiscounted", "cvar(gain, 0.1)", {"own": sum}]
    texts = [x.text for x in measures_of(report, OBJECTIVES, BOUNDS, BOUNDS)]
    assert texts == ["cvar(gain,0.1)", "undiscounted(gain)", "undiscounted(fuel used)", "own"]


def test_the_worst_episodes_of_a_cost_are_its_highest():
    measure = one("cvar(fuel used,0.5)")
    found = figure(measure, np.tile([2.0, 3, 6, 8], 500), -3.0, fixed=True, asymptotic=False)
    assert 6.5 < found.low < found.estimate == 7 < found.high < 7.5


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ("gain", "a measure is like"),
        ("", "cannot be parsed"),
        ("cvar(gain,10)", "between 0 and 1"),
        ("cvar(-gain,0.1)", "one objective"),
        ("quantile(fuel,0.5)", "no objective 'fuel'"),
        ("P(gain)", "of a comparison"),
        ("P(gain<=1", "cannot be parsed"),
        ("mean(2**gain)", "exponent"),
        ("mean(print(gain))", "use objectives"),
        ("mean(gain.real)", "use objectives"),
        ("mean(" + "-" * 500 + "gain)", "limit"),
        (sum, "report takes text"),
        ({"own": (sum, 1)}, "function, low, high"),
        ({"own": (sum, 1, 0)}, "impossible"),
    ],
)
def test_bad_text_is_refused(report, message):
    with pytest.raises(InputError, match=message):
        one(report)


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ("P(sqrt(gain)>1)", "undefined"),
        ({"own": (sum, 0, 20)}, "it is -1 in an episode"),
        ({"own": lambda returns: returns[2]}, "raised IndexError"),
    ],
)
def test_a_measure_without_a_value(report, message):
    with pytest.raises(Undefined, match=message):
        values_of(one(report), RETURNS)
