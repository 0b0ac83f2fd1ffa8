import subprocess
import sys

import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mo_lss import InputError, LSSPolicy, Mixture
from mo_lss.policies import hashing
from mo_lss.policies.lss import attach_masks, base_record, fast_player
from mo_lss.policies.table import TablePolicy, unpack_entries

WIDE = spaces.Discrete(2**31)


def choice(observation, strategy=7, **view):
    return LSSPolicy(strategy, WIDE, memory="none", **view)(observation)


def test_mix_gives_splitmix64s_published_outputs():
    words = [hashing.mix(1234567 + k * hashing.GOLDEN) for k in (1, 2)]
    assert words == [6457827717110365317, 3203168211198807973]


def test_the_hash_is_pinned_because_stored_ids_depend_on_it():
    clocked = LSSPolicy(2**32 - 1, spaces.Discrete(9))
    assert [clocked([3, -1]) for _ in range(12)] == [6, 2, 0, 7, 6, 0, 0, 4, 3, 8, 5, 7]
    assert [choice(x) for x in (0, [1, 2], [0.3, -2.7], {"b": 1, "a": "hi"})] == [
        518592991,
        1159503102,
        822302762,
        1768383509,
    ]
    assert choice([0.3, -2.7], grid=[0.25, 2]) == 1439186294
    box = LSSPolicy(
        1, spaces.Box(np.array([-1, 0, -np.inf]), np.array([1, np.inf, np.inf]), dtype=float)
    )
    assert box(5).tolist() == [0.06706200076592217, 0.20351732923047025, -47.84695976814453]
    assert LSSPolicy(1, spaces.MultiDiscrete([3, 50, 700]))(5).tolist() == [1, 8, 3]


def test_every_process_agrees():
    code = "from mo_lss import LSSPolicy; from gymnasium.spaces import Discrete;"
    code += "print(LSSPolicy(7, Discrete(2**31))({'k': 'x'}))"
    assert int(subprocess.check_output([sys.executable, "-c", code])) == choice({"k": "x"})


@pytest.mark.parametrize("grid", [None, 0.5])
@pytest.mark.parametrize("size", [2, 200])
def test_spellings_of_one_observation_agree(size, grid):
    values = [0, 3] * (size // 2)
    spellings = [np.array(values, dtype) for dtype in ("u1", "<i4", ">i8", "f2", "<f4", ">f8")]
    spellings += [tuple(values), [-0.0, *values[1:]], np.reshape(values, (2, -1))]
    spellings += [[np.array(x) for x in values], {"z": values[1:], "a": np.False_}]
    assert {choice(x, grid=grid) for x in spellings} == {choice(values, grid=grid)}


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(width=32) | st.floats(-9, 9, width=32), min_size=5, max_size=5))
def test_large_arrays_hash_like_lists(values):
    for grid in (None, 0.3):
        assert choice(np.float32(values * 20), grid=grid) == choice(values * 20, grid=grid)


def test_the_grid_merges_neighbours_and_no_more():
    assert choice([0.1, 7.4], grid=[0.5, 1]) == choice([-0.2, 6.6], grid=[0.5, 1])
    assert choice([0.1, 7.4], grid=[0.5, 1]) != choice([0.3, 7.4], grid=[0.5, 1])
    assert choice(np.float32(0.1)) == choice(0.1) != choice(0.2)
    with pytest.raises(InputError, match="2 widths"):
        choice([1, 2, 3], grid=[1, 1])


@pytest.mark.parametrize("varying", ["id", "observation", "clock"])
def test_neighbours_are_uniform_and_independent(varying):
    space = spaces.Discrete(5)
    one = LSSPolicy(3, space, memory="clock" if varying == "clock" else "none")
    act = {
        "id": lambda k: LSSPolicy(k, space)([1, 1]),
        "observation": lambda k: one([k // 100, k % 100]),
        "clock": lambda k: one(0),
    }[varying]
    actions = np.array([act(k) for k in range(20_000)])
    assert stats.chisquare(np.bincount(5 * actions[::2] + actions[1::2])).pvalue > 0.001


def test_reduction_has_no_bias_where_plain_scaling_would():
    # Scaling 32 bits to 3·2³⁰ values would give the multiples of 3 half of all words.
    draws = [hashing.below(hashing.mix(k), 3 * 2**30) % 3 for k in range(1, 6000)]
    assert stats.chisquare(np.bincount(draws)).pvalue > 0.001


def test_masks_and_starts():
    space = spaces.Discrete(4, start=-2)
    assert {LSSPolicy(k, space)(0, [1, 0, 0, 1]) for k in range(50)} == {-2, 1}
    assert {LSSPolicy(k, space)(0, {}) for k in range(50)} == {-2, -1, 0, 1}


@pytest.mark.parametrize("strategy", [-1, 2**32, 1.5, "7"])
def test_an_id_has_32_bits(strategy):
    with pytest.raises(InputError, match="strategy id"):
        LSSPolicy(strategy, WIDE)


def test_the_fast_player_keeps_to_the_masks_that_a_policy_carries():
    policy = LSSPolicy(7, spaces.Discrete(9))
    attach_masks(policy, lambda observation: np.arange(9) == observation)
    reset, act = fast_player(policy, repeated=True)
    reset()
    assert [act(k, None) for k in range(9)] == [policy(k) for k in range(9)] == list(range(9))


def test_a_table_packs_into_under_six_characters_an_entry():
    random = np.random.default_rng(0)
    table = TablePolicy(
        1, WIDE, random.integers(2**32, size=5000), random.integers(9, size=5000), timed=False
    )
    text = base_record(table)["entries"]
    prints, ranks = unpack_entries(text)
    assert len(text) < 6 * 5000 and (prints == table.prints).all() and (ranks == table.ranks).all()
    with pytest.raises(InputError, match="damaged"):
        unpack_entries(text[:-8])


def test_a_mixture_keeps_to_one_policy_an_episode():
    mixture, firsts = Mixture([lambda _: 0, lambda _: 1], [0.25, 0.75], seed=0), []
    for _ in range(1000):
        mixture.reset()
        firsts.append(mixture(0))
        assert mixture(1) == firsts[-1]
    assert np.mean(firsts) == pytest.approx(0.75, abs=0.05)
