"""A checkpoint resumes only the problem that it was made for."""

import json
import shutil
from pathlib import Path

import habits
import pytest
from toy_problems import Cliff

import mo_lss

STORED = Path(__file__).parents[1] / "format_1"
OPTIONS = {"strategies": 4, "iterations": 2, "workers": 1}


def groups(path):
    return {row[0] for row in json.loads(path.read_bytes().partition(b"\n")[0])["arrays"]}


def test_code_that_cannot_be_replayed_is_known_by_its_settings(tmp_path):
    def run(p):
        env = habits.OwnEntropy()
        env.p = p
        return mo_lss.run(env, horizon=2, checkpoint=tmp_path / "saved", **OPTIONS)

    first, second = run(0.9), run(0.9)
    assert [x.label for x in first.points] and "made again" not in " ".join(first.notes)
    assert "certifying runs were made again" in " ".join(second.notes)
    with pytest.raises(mo_lss.ResultFileError, match=r"another problem: p 0\.9, not 0\.2"):
        run(0.2)


def test_the_first_releases_checkpoint_of_a_gymnasium_id_is_used_whole(tmp_path):
    path = Path(shutil.copy(STORED / "gymnasium.checkpoint", tmp_path))
    resumed = mo_lss.run("fishwood-v0", checkpoint=path, **OPTIONS)
    assert resumed.points[0].mean == (8.875, 100.03125)
    assert groups(path) - {"audit 0"} == groups(STORED / "gymnasium.checkpoint")
    assert (resumed.premise.replayed, resumed.premise.missable) == (0, 1)


def test_the_first_releases_checkpoint_of_a_users_environment_resumes_it_and_no_other(tmp_path):
    path = Path(shutil.copy(STORED / "own_environment.checkpoint", tmp_path))
    with pytest.raises(mo_lss.ResultFileError, match="another problem"):
        mo_lss.run(Cliff(0.6, "private"), horizon=1, checkpoint=path, **OPTIONS)
    resumed = mo_lss.run(Cliff(0.3, "private"), horizon=1, checkpoint=path, **OPTIONS)
    assert next((point.label, point.mean) for point in resumed.points) == (
        "lss 1266851064",
        (0.5, 1),
    )
