import sys

import pytest

from mo_lss.api.import_front import import_front
from mo_lss.errors import InputError
from mo_lss.results.reading import load

SEA = "deep-sea-treasure-concave-v0"
# The front of Vamplew et al. (2011), whose hypervolume from (0, −25) is 1155.
TREASURES = [1, 2, 3, 5, 8, 16, 24, 50, 74, 124]
TIMES = [1, 3, 5, 7, 8, 9, 13, 14, 17, 19]


@pytest.fixture
def imported(tmp_path):
    def imported(*columns, header="", target=SEA, **options):
        rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
        (tmp_path / "theirs.csv").write_text("\n".join([header, *rows]))
        return import_front(tmp_path / "theirs.csv", target, **{"name": "theirs"} | options)

    return imported


def test_a_published_front_gets_its_published_score_and_no_guarantee(imported, tmp_path):
    result = imported(TREASURES, [-t for t in TIMES], seed=4, reference_point=(0, -25))
    result.save(tmp_path / "theirs.json")
    result = load(tmp_path / "theirs.json")
    assert (result.guarantee, result.method["name"], result.method["seed"]) == ("none", "theirs", 4)
    assert (result.metrics["hypervolume"], result.metrics["epsilon"]) == (1155, 1)
    assert result.points[-1].pessimistic == (124, -19)
    with pytest.raises(InputError, match="not the policy itself"):
        result.points[0].policy(0)


def test_wrong_signs_get_a_fix_that_works(imported):
    with pytest.raises(InputError, match=r"line 2: time cannot be 1,.*fits with --negate time$"):
        imported(TREASURES, TIMES, header="treasure,time")
    assert imported(TREASURES, TIMES, negate=["time"]).points[0].mean == (1, -1)


def test_a_wrong_order_gets_a_fix_that_works(imported):
    columns = [-t for t in TIMES], TREASURES
    with pytest.raises(InputError, match=r"fits with --columns b,a$"):
        imported(*columns, header="a,b")
    assert imported(*columns, header="a,b", columns="b,a").metrics["epsilon"] == 1


def test_values_that_nothing_repairs(imported):
    with pytest.raises(InputError, match=r"treasure cannot be 500.*check the target"):
        imported([500], [-3])


def test_an_order_within_the_bounds_is_checked_against_the_true_front(imported):
    # No car finishes in one step, though the bounds allow it.
    track = {"target": "puddle_world_tiny.10"}
    with pytest.raises(InputError, match=r"far beyond the true front.*fits with --columns 2,1"):
        imported([1], [4], **track)
    assert imported([1], [4], columns="1,2", **track).points[0].mean == (1, 4)
    assert imported([4], [1], **track).points[0].mean == (4, 1)


def test_dominated_and_repeated_points_are_left_out_with_a_note(imported):
    result = imported([2, 1, 1, 1], [-3, -1, -1, -5])
    assert [point.mean for point in result.points] == [(1, -1), (2, -3)]
    assert any(note.startswith("2 of 4 points") for note in result.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"negate": ["fuel"]}, "the objectives are treasure, time"),
        ({"name": " "}, "needs a name"),
        ({"seed": 1.5}, "whole number"),
    ],
)
def test_bad_options(imported, options, message):
    with pytest.raises(InputError, match=message):
        imported([1], [-1], **options)


@pytest.mark.parametrize(
    ("runs", "seed", "seeds"),
    [
        ({"lr3_seed12": [[1, -1]], "lr3_seed5": [[2, -3]]}, None, [12, 5]),
        ({"first": [[1, -1]], "second": [[2, -3]]}, None, [1, 2]),
        ([[[1, -1]], [[2, -3]]], 0, [0, 1]),
    ],
)
def test_several_runs_give_a_list_with_a_seed_for_each(runs, seed, seeds):
    results = import_front(runs, SEA, name="theirs", seed=seed)
    assert [result.method["seed"] for result in results] == seeds
    assert [result.metrics["hypervolume"] for result in results] == [49, 2 * 47]


def test_a_target_that_is_not_installed_needs_only_its_objectives(tmp_path):
    points = [{"energy": 1, "speed": 2}, {"energy": 3, "speed": 5}, {"energy": 4, "speed": 5}]
    with pytest.raises(InputError, match="give --objectives"):
        import_front(points, "our_lab:robot-v2", name="theirs")
    options = {"objectives": "speed,min:energy", "bounds": [(0, 9), (0, 10)], "gamma": 0.9}
    import_front(points, "our_lab:robot-v2", name="theirs", **options).save(tmp_path / "a.json")
    result = load(tmp_path / "a.json")
    assert [point.mean for point in result.points] == [(2, 1), (5, 3)]
    assert result.metrics["hypervolume"] == 2 * 9 + 3 * 7
    assert (result.target["name"], result.target["gamma"]) == ("our_lab:robot-v2", 0.9)


def test_mo_gymnasiums_own_need_no_simulator(monkeypatch):
    monkeypatch.setitem(sys.modules, "mo_gymnasium.envs.mujoco.hopper_v5", None)
    points = [[200, -150], [100, 50]]
    result = import_front(points, "mo-hopper-2obj-v5", name="theirs", protocol="standard")
    # The protocol measures from (−100, −100), and clips there.
    assert [point.mean for point in result.points] == [(100, 50), (200, -100)]
    assert result.metrics["hypervolume"] == 200 * 150


def test_the_objectives_of_an_installed_target_only_name_the_columns():
    result = import_front({"b": [-9], "a": [16]}, SEA, name="theirs", objectives=["a", "b"])
    assert [o.name for o in result.objectives] == ["treasure", "time"]
    assert result.points[0].mean == (16, -9)
    with pytest.raises(InputError, match="are treasure,time"):
        import_front([[16, 9]], SEA, name="theirs", objectives="a,min:b")
