"""The stored files were made by version 0.2.0, by `run` on the problems in `format_2/problems`."""

import shutil
from pathlib import Path

import pytest
from format_2.problems import PROBLEMS, SEARCH, Scaled, Toss, changed

import mo_lss
from mo_lss.targets.resolving import resolve
from mo_lss.targets.spec import TargetSpec, problem_keys

FOLDER = Path(__file__).parents[1] / "format_2"


def stored(name):
    return mo_lss.load(FOLDER / f"{name}.json")


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_stored_result_verifies_and_shares_a_table_with_todays(name):
    (target, options), old = PROBLEMS[name], stored(name)
    goals = {key: x for key, x in options.items() if key == "goals"}
    assert mo_lss.verify(old, target=target, runs=50, workers=1, **goals)
    new = mo_lss.run(target, **options, **SEARCH, name="today")
    assert "version" in new.target["identity"]
    assert mo_lss.leaderboard([old, new], tables="targets").count("\nHorizon") == 1


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_stored_checkpoint_resumes(name, tmp_path):
    target, options = PROBLEMS[name]
    path = shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path)
    assert mo_lss.run(target, **options, **SEARCH, checkpoint=path).points


@pytest.mark.parametrize(
    ("name", "other", "cause"),
    [
        ("own_environment", Toss(0.2), "chance 0.2, not 0.7"),
        ("own_environment", Toss(0.7, coin="silver"), "metal"),
        ("own_environment", Toss(0.7, wear=0.3), "marks"),
        ("own_environment", type("Other", (Toss,), {})(0.7), "name Other, not Toss"),
        ("own_environment", Scaled(Toss(0.7), 0.5), "wrappers"),
        ("wrapped", Scaled(Toss(0.7), 0.25), "scale=0.25"),
        ("changed", lambda: changed(0.6), "_woodproba 0.6, not 0.5"),
        ("changed", "fishwood-v0", "_woodproba"),
        ("goal", "deep-sea-treasure-v0", "goals"),
    ],
)
def test_what_a_stored_result_shows_to_differ_is_another_problem(name, other, cause):
    old = TargetSpec.from_record(stored(name).target)
    new = resolve(other, horizon=old.horizon).spec
    assert cause in new.difference(old)
    assert len(set(problem_keys([old, new]))) == 2


def test_a_stored_record_is_written_back_as_it_was():
    record = stored("wrapped").target
    assert TargetSpec.from_record(record).record().items() <= record.items()
