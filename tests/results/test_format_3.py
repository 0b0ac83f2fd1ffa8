"""Results and checkpoints as the third release wrote them."""

import runpy
from pathlib import Path

import pytest

import mo_lss

FOLDER = Path(__file__).parents[1] / "format_3"
PROBLEMS = runpy.run_path(str(FOLDER / "problems.py"))


@pytest.mark.parametrize("name", [*PROBLEMS["PLAYED"], "recorded"])
def test_a_result_opens_whole_and_verifies(name, tmp_path):
    stored = mo_lss.load(FOLDER / f"{name}.json")
    assert stored.episodes and stored.premise and stored.scores["expected_utility"].low is not None
    stored.save(tmp_path / "again.json")
    assert mo_lss.load(tmp_path / "again.json") == stored
    policies = PROBLEMS["PLAYED"].get(name, {}).get("policies")
    assert mo_lss.verify(
        stored, **{"policies": policies, "runs": 10} if policies else {}, workers=1
    )


@pytest.mark.parametrize("name", PROBLEMS["PLAYED"])
def test_a_checkpoint_gives_its_episodes_again(name, tmp_path):
    stored, path = mo_lss.load(FOLDER / f"{name}.json"), tmp_path / "saved"
    path.write_bytes((FOLDER / f"{name}.checkpoint").read_bytes())
    resumed = mo_lss.certify(**PROBLEMS["PLAYED"][name], checkpoint=path, workers=1)
    assert resumed.episodes == stored.episodes and resumed.notes == stored.notes
