import warnings

import gymnasium
import mo_gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from mo_gymnasium import wrappers
from mo_gymnasium.wrappers.vector import MORecordEpisodeStatistics, MOSyncVectorEnv

import mo_lss_envs

IDS = [name for name in gymnasium.registry if name.startswith("mo-lss/")]
ONE_A_FAMILY = list({name.partition(".")[0]: name for name in IDS}.values())


def test_the_papers_instances_and_the_example_are_registered():
    assert len(IDS) == 34


@pytest.mark.parametrize("name", IDS)
def test_observations_and_rewards_stay_in_their_spaces(name):
    env = mo_gymnasium.make(name)
    env.action_space.seed(0)
    env.reset(seed=0)
    for _ in range(300):
        observation, reward, ended, cut, _ = env.step(env.action_space.sample())
        assert observation.dtype == np.int32 and observation in env.observation_space
        assert reward in env.unwrapped.reward_space and len(reward) == env.unwrapped.reward_dim
        if ended or cut:
            env.reset()


@pytest.mark.parametrize("name", ONE_A_FAMILY)
def test_gymnasiums_checks_object_only_to_the_vector_reward(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(mo_gymnasium.make(name).unwrapped)
    assert [str(w.message) for w in caught if "reward returned by" not in str(w.message)] == []


@pytest.mark.parametrize("name", ONE_A_FAMILY)
def test_rendering_follows_the_state(name):
    for mode in ("ansi", "rgb_array"):
        env = mo_gymnasium.make(name, render_mode=mode)
        env.reset(seed=0)
        frames = [env.render()]
        for action in (1, 3, 5, 3) if env.action_space.n > 3 else (1,):
            env.step(action % env.action_space.n)
            frames.append(env.render())
        assert any(not np.array_equal(frames[0], frame) for frame in frames)
        assert mode == "ansi" or {frame.shape for frame in frames} == {frames[0].shape}


def test_wrappers_and_vector_environments():
    name = "mo-lss/deep_sea.5-100-v0"
    env = wrappers.LinearReward(mo_gymnasium.make(name), weight=np.array([0.001, 2.0]))
    env.reset()
    assert env.step(1)[1] == pytest.approx(1 - 2)
    vector = MORecordEpisodeStatistics(MOSyncVectorEnv([lambda: mo_gymnasium.make(name)] * 2))
    vector.reset(seed=0)
    _, rewards, ended, _, info = vector.step(np.array([1, 3]))
    assert rewards.tolist() == [[1000, -1], [0, -1]] and ended.tolist() == [True, False]
    assert info["episode"]["r"][0].tolist() == [1000, -1]


def walk(name, actions, seed=0, **options):
    env = mo_lss_envs.make(name, **options)
    env.reset(seed=seed)
    steps = [env.step(action) for action in actions]
    return steps[-1][0].tolist(), sum(step[1] for step in steps).tolist(), *steps[-1][2:4]


def test_deep_sea_by_hand():
    assert walk("deep_sea.5-100", [0, 2, 3, 1, 1]) == ([2, 1], [1732, -5], True, False)
    assert walk("deep_sea.2-4", [3, 3, 1, 3]) == ([1, 1], [0, -4], False, True)
    assert walk("deep_sea_probabilistic.9-99", [3, 3, 1, 3])[0] == [1, 3, 1]


def test_fruit_trees_by_hand():
    assert walk("fruit_tree_2.3", [1, 0, 1])[:2] == ([3, 5], pytest.approx([6 / 9, 1 - 4 / 9]))

    def uniform(z):
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return (((z ^ z >> 31) >> 11) + 0.5) / 2**53

    u = np.array([uniform(6 * (2**30 - 1) + k + 1) for k in range(6)])
    assert walk("fruit_tree_6.30", [1] * 30)[1] == pytest.approx(u / np.linalg.norm(u), rel=1e-12)


def test_bottles_break_one_time_in_ten():
    assert walk("breakable_bottles.3-1-9", [0, 2, 1, 2, 1]) == ([2, 0, 1], [0, 1, -5], True, False)
    broken = [-walk("breakable_bottles.5-2", [2, 2, 2, 1], seed)[1][0] for seed in range(600)]
    assert np.mean(broken) == pytest.approx(0.1, abs=0.04)


def test_racetrack_by_hand(tmp_path):
    path = tmp_path / "line.track"
    path.write_text("dim: 1 5\nsx.xg\n")
    assert walk(path, [5, 5, 4], horizon=9) == ([0, 4, 0, 2], [-3, -2], True, False)
    assert walk(path, [5, 7], horizon=9) == ([0, 1, 0, 0], [-2, -2], False, False)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("dim: 2 3\ns.g\n..\n", "line 3.*ragged"),
        ("dim: 1 3\ns..\n", "no goal"),
        ("dim: 1 3\n..g\n", "no start"),
        ("dim: 2 3\ns.g\n", "says 2 rows"),
        ("dim: 1 3\ns?g\n", "'\\?' is not"),
        ("dim: 5000 3\ns.g\n", "1 to 1000"),
        ("s.g\n", "dim: ROWS COLS"),
    ],
)
def test_a_bad_map_is_refused_by_its_cause(tmp_path, content, cause):
    (tmp_path / "bad.track").write_text(content)
    with pytest.raises(mo_lss_envs.ModelError, match=cause):
        mo_lss_envs.load_model(tmp_path / "bad.track", horizon=5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_map_reads_alike_however_it_was_saved(tmp_path, encoding):
    text = "Ma carte à moi\r\n\r\ndim: 2 3 \r\ns.G\t\r\n\r\nxx.\r\n"
    (tmp_path / "map.track").write_bytes(text.encode(encoding))
    assert mo_lss_envs.load_model(tmp_path / "map.track", horizon=5).params.tobytes() == b"s.gxx."


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("deep_see.7-70", "did you mean deep_sea.7-70"),
        ("deep_sea.0-10", "WIDTH must be from 1"),
        ("deep_sea.5", "not of the form deep_sea.WIDTH-FUEL"),
        ("fruit_tree_2.64", "DEPTH must be from 1 to 31"),
        ("breakable_bottles.1-1-5", "SIZE must be from 2"),
    ],
)
def test_a_bad_name_is_refused_by_its_cause(name, cause):
    with pytest.raises(mo_lss_envs.InputError, match=cause):
        mo_lss_envs.make(name)
