import json

import gymnasium
import numpy as np
import pytest

import mo_lss


class Pays(gymnasium.Env):
    """One step, which pays the action."""

    observation_space = gymnasium.spaces.Discrete(1)

    def __init__(self, objectives=2):
        self.action_space = self.reward_space = gymnasium.spaces.Box(0, 1, (objectives,), float)

    def reset(self, *, seed=None, options=None):
        return 0, {}

    def step(self, action):
        return 0, np.array(action), True, False, {}


def certified(values, **options):
    policies = {label: lambda _, x=x: x for label, x in values.items()}
    env = Pays(len(next(iter(values.values()))))
    return mo_lss.certify(env, policies, horizon=1, deterministic=True, workers=1, **options)


VALUES = {"near": [0.25, 0.75], "=far": [0.5, 0.125]}


def test_claims_in_a_file_go_by_their_labels(tmp_path):
    result = certified(VALUES)
    header = ",".join(objective.name for objective in result.objectives)
    result.save(tmp_path / "own.csv")
    (tmp_path / "rows.csv").write_text(f"policy,{header}\nnear,0.25,0.75\n=far,0.5,0.125\n")
    (tmp_path / "dict.json").write_text(json.dumps(VALUES))
    for path in tmp_path.iterdir():
        points = certified(dict(reversed(VALUES.items())), claims=path).points
        assert [point.verdict for point in points] == ["confirmed"] * 2, path


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("near,0,0\nnaer,0,0", "'naer', but no such policy"), ("near,0,0\nnear,1,1", "2 claims for")],
)
def test_labels_that_do_not_fit_are_refused(tmp_path, rows, cause):
    (tmp_path / "a.csv").write_text(f"policy,x,y\n{rows}\n")
    with pytest.raises(mo_lss.InputError, match=cause):
        certified(VALUES, claims=tmp_path / "a.csv")


def test_very_many_objectives_get_a_note_or_a_refusal():
    result = certified({"a": np.full(32, 0.5)})
    assert "no hypervolume: it takes at most 31" in " ".join(result.notes)
    assert "Ranked by expected utility" in mo_lss.leaderboard(result, columns="rank")
    with pytest.raises(mo_lss.InputError, match="at most 255 objectives"):
        certified({"a": np.full(256, 0.5)})
