"""The one policy to deploy."""

import dataclasses
import json
import math

import pytest

import mo_lss
from mo_lss import InputError, Point, Result
from mo_lss.cli import main
from mo_lss.results.best import choose
from mo_lss.results.queries import answer, required
from mo_lss_envs.model import Objective

TRIP, SHARES = (Objective("treasure"), Objective("fuel", "min")), (Objective("a"), Objective("b"))


def result_of(objectives, **boxes):
    """Each box is its pessimistic corner and its optimistic one."""
    points = [
        Point(
            policy=lambda observation, label=label: label,
            label=label,
            runs=9,
            mean=tuple((x + y) / 2 if math.isfinite(x) else y for x, y in zip(*box, strict=True)),
            pessimistic=box[0],
            optimistic=box[1],
        )
        for label, box in boxes.items()
    ]
    return Result(
        target={"name": "made", "horizon": 1, "gamma": 1.0},
        method={"name": "made"},
        alpha=0.1,
        guarantee="sound",
        objectives=objectives,
        points=tuple(points),
    )


TRIPS = result_of(
    TRIP,
    near=((10, 5), (12, 4)),
    far=((50, 35), (52, 33)),
    vague=((40, 39), (90, 30)),
    farthest=((70, 47), (72, 45)),
)
SPLITS = result_of(
    SHARES,
    greedy=((20, 0), (20, 0)),
    even=((5, 5), (5, 5)),
    uneven=((3, 12), (3, 12)),
    lopsided=((17, 2), (17, 2)),
)


@pytest.mark.parametrize(
    ("result", "options", "label"),
    [
        (TRIPS, {"require": "fuel<=40"}, "far"),
        (TRIPS, {"require": "fuel<=35"}, "far"),
        (TRIPS, {"require": "fuel<35"}, "near"),
        (TRIPS, {"require": "treasure>=45"}, "far"),
        (TRIPS, {"require": ["treasure>=9", "fuel<=40"]}, "far"),
        (TRIPS, {"weights": [1, 1]}, "farthest"),
        (TRIPS, {"weights": [1, 2]}, "near"),
        (TRIPS, {"weights": [1, 1], "require": "fuel<=40"}, "far"),
        (TRIPS, {"utility": lambda x: min(x[0], 50) - x[1] / 2}, "far"),
        (SPLITS, {"utility": "linear"}, "greedy"),
        (SPLITS, {"utility": "max-min"}, "even"),
        (SPLITS, {"utility": "max-min", "weights": [4, 1]}, "uneven"),
        (SPLITS, {"utility": "gini"}, "lopsided"),  # 7, against 20/3, 5 and 6
        (SPLITS, {"utility": "gini", "weights": [9, 1]}, "even"),
        (SPLITS, {"utility": "Nash"}, "uneven"),  # products of 36, against 0, 25 and 34
        (SPLITS, {"utility": "nash", "weights": [2, 1]}, "lopsided"),
    ],
)
def test_the_highest_certified_utility_wins(result, options, label):
    assert result.best(**options).policy(None) == label


def test_the_utility_has_its_interval_and_the_policies_that_may_be_better():
    choice = choose(TRIPS, [1, 1])
    assert dataclasses.astuple(choice.utility) == (25, 23, 27)
    assert [point.label for point in choice.rivals] == ["vague"]
    assert choose(SPLITS, utility="nash").utility.low == pytest.approx(6)


def test_of_two_that_tie_the_one_that_is_beaten_loses():
    boxes = {"better": ((5, 2), (5, 2)), "worse": ((5, 1), (5, 1))}
    for order in (boxes, dict(reversed(boxes.items()))):
        assert result_of(SHARES, **order).best(weights=[1, 0]).label == "better"


def test_an_open_side_matters_only_if_it_counts():
    result = result_of(TRIP, low=((1, math.inf), (2, 3)), high=((5, math.inf), (6, 9)))
    assert result.best(weights=[1, 0]).label == "high"
    assert result.best(require="treasure>=1").label == "low"
    with pytest.raises(InputError, match="no policy's utility has a certified lower bound"):
        result.best(weights=[1, 1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "say what is best"),
        ({"require": "fuel<=4.5"}, "no single policy is shown to meet fuel <= 4.5"),
        ({"require": "speed>=1"}, "no objective 'speed'"),
        ({"weights": [1, -1]}, "none negative"),
        ({"weights": [1]}, "2 numbers"),
        ({"weights": [0, 0]}, "not all 0"),
        ({"utility": "median"}, "choose from linear, max-min, gini, nash"),
        ({"utility": "nash"}, "not to be negative"),
        ({"utility": "gini", "weights": [1, 2]}, "must not rise"),
        ({"utility": sum}, "falls where a return gets better"),
        ({"utility": lambda x: x[2]}, "IndexError"),
        ({"utility": min, "weights": [1, 1]}, "takes no weights"),
    ],
)
def test_no_answer_is_an_error_that_says_why(options, words):
    with pytest.raises(InputError, match=words):
        TRIPS.best(**options)


def test_uncertified_numbers_never_qualify():
    with pytest.raises(InputError, match="certifies none"):
        dataclasses.replace(TRIPS, guarantee="none").best(weights=[1, 1])


def test_a_mixture_is_the_best_for_the_objective_that_is_left_free():
    mixture = TRIPS.mixture((None, 40))
    assert [policy(None) for policy in mixture.policies] == ["near", "farthest"]
    assert mixture.weights == pytest.approx((1 / 6, 5 / 6))


def test_a_querys_answer_names_the_best_single_policy(tmp_path):
    result = dataclasses.replace(TRIPS, query=answer(TRIPS, required("fuel<=40", TRIP)))
    assert "best single  far, certified at (50, 35)" in str(result)
    assert result.best().label == result.best(weights=[1, 0]).label == "far"
    assert result.best(weights=[1, 0], require=[]).label == "farthest"
    result.save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text())["query"]["best"] == "far"
    between = answer(SPLITS, required("a>=10,b>=6", SHARES))
    assert "none of these policies is shown" in str(dataclasses.replace(SPLITS, query=between))


def test_the_command_names_the_policy_or_exits_with_1(tmp_path, capsys):
    path = str(tmp_path / "result.json")
    result = mo_lss.run("deep_sea.3-20", seed=1, workers=1)
    result.save(path)
    (wanted,) = (point.label for point in result.points if point.mean == (1732, 3))
    assert main(["best", path, "--require", "fuel<=4"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith(wanted)
    assert main(["best", path, "--weights", "1,300"]) == 0
    assert "utility      832 [832, 832]" in capsys.readouterr().out
    assert main(["best", path, "--require", "fuel<1"]) == 1
    assert capsys.readouterr().out == "no single policy is shown to meet fuel < 1\n"
    assert main(["best", path, "--weights", "1"]) == 2


def test_an_uncertified_result_has_no_certified_mixture():
    with pytest.raises(InputError, match="no mixture of these policies is certified"):
        dataclasses.replace(TRIPS, guarantee="none").mixture((None, 40))
