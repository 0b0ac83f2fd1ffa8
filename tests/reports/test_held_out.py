import numpy as np
import pytest
from reports.made import played

from mo_lss.fronts.volumes import hypervolume
from mo_lss.reports import held_out

ANGLES = (np.arange(40) + 0.5) / 40 * np.pi / 2
ARC = 0.6 * np.c_[np.cos(ANGLES), np.sin(ANGLES)]
LINE = np.c_[np.linspace(0.8, 0.1, 8), np.linspace(0.1, 0.8, 8)] ** 2


def coin(rng, shape):
    return (rng.random(shape) < 0.5).astype(float)


#: The true values, and a way to draw four episodes of each policy.
CASES = {
    "many noisy policies": (ARC, lambda rng: ARC[:, None] * rng.uniform(0.5, 1.5, (40, 4, 2))),
    "a concave front": (LINE, lambda rng: 1.0 * (rng.random((8, 4, 2)) < LINE[:, None])),
    "objectives that rise together": ([[0.5] * 3], lambda rng: coin(rng, (1, 4, 1)).repeat(3, 2)),
    "objectives that trade off": ([[0.5] * 2], lambda rng: abs(coin(rng, (1, 4, 1)) - [0, 1])),
}


@pytest.mark.parametrize("case", CASES)
def test_on_average_the_truth_lies_between_the_two_figures_though_the_plain_one_misses_it(case):
    (truth, draw), rng, found = CASES[case], np.random.default_rng(0), []
    origin = np.zeros(len(truth[0]))
    for _ in range(40 if len(truth) > 1 else 250):
        runs = held_out.runs_of(played(draw(rng)))
        low = held_out.held_out_hypervolume(runs, origin)
        high = held_out.generous_hypervolume(runs, runs.means, origin)
        found.append([low, hypervolume(runs.means, origin), high])
    errors = np.array(found) - hypervolume(np.array(truth), origin)
    low, plain, high = errors.mean(axis=0) / errors.std(axis=0) * np.sqrt(len(found))
    assert low < 2.5 and high > -2.5
    assert abs(plain) > 2.5


def test_without_noise_a_held_out_score_is_the_true_one():
    runs = held_out.runs_of(played(np.array([[[0.2, 0.8]] * 3, [[0.6, 0.4]] * 3])))
    assert held_out.held_out_hypervolume(runs, np.zeros(2)) == pytest.approx(0.32)
    assert held_out.held_out_utility(runs, np.eye(2)) == pytest.approx(0.7)


def test_the_slopes_of_the_hypervolume_are_the_sides_of_its_steps():
    slopes = held_out.hypervolume_slopes(np.array([[2.0, 8], [6, 4], [1, 1]]), np.zeros(2), 32)
    assert slopes == pytest.approx(np.array([[4, 2], [4, 4], [0, 0]]), rel=0.03)


def test_episodes_are_clipped_like_the_means():
    result = played(np.array([[[0.2, 0.9], [0.4, 0.1]]]), record={"clip": [[0, 1], [0, 0.5]]})
    assert held_out.runs_of(result).returns.tolist() == [[0.2, 0.5], [0.4, 0.1]]
