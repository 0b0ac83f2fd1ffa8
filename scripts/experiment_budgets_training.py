"""Make the networks of `experiment_budgets.py`, as ONNX files in results/budgets/.

    python scripts/experiment_budgets_training.py

They imitate scripted controllers that depend on the weights. Neither is a strong agent.
"""

import math
from collections.abc import Callable
from pathlib import Path

import mo_gymnasium as mo_gym
import numpy as np
import torch

FOLDER = Path(__file__).resolve().parents[1] / "results" / "budgets"
SEED = 1
ROUNDS = 6
EPISODES = 150  # a round
LONGEST = 120  # steps of a training episode
UPDATES = 1500  # a round
BATCH = 256
WIDTH = 64

REVERSE, COAST, FORWARD = range(3)
VALLEY = -0.52
MINE, LEFT, RIGHT, ACCELERATE, BRAKE, IDLE = range(6)
#: From the richest in the second ore to the richest in the first.
MINES = np.array([(0.84, 0.16), (0.84, 0.5), (0.84, 0.84), (0.5, 0.84), (0.16, 0.84)])

Controller = Callable[[np.ndarray, np.ndarray], int]


def drive_car(observation: np.ndarray, weights: np.ndarray) -> int:
    """Push the way the car rolls, but the dearer that push, the nearer to the valley only."""
    position, velocity = observation
    push, price = (FORWARD, weights[2]) if velocity >= 0 else (REVERSE, weights[1])
    return push if abs(position - VALLEY) < 1.2 * (1 - price) ** 2 else COAST


def drive_cart(observation: np.ndarray, weights: np.ndarray) -> int:
    """The ores' weights choose the mine. The dearer the fuel, the less speed and load."""
    place, (speed, sine, cosine), load = observation[:2], observation[2:5], observation[5:].sum()
    first_ore = weights[0] / (weights[0] + weights[1])
    mine = MINES[min(int(first_ore * len(MINES)), len(MINES) - 1)]
    is_loaded = load > (0.95 if weights[2] < 0.6 else 0.4)
    if not is_loaded and np.linalg.norm(mine - place) < 0.135:
        return BRAKE if speed > 0.001 else MINE
    x, y = -place if is_loaded else mine - place
    turn = math.degrees(math.atan2(cosine * y - sine * x, cosine * x + sine * y))
    if abs(turn) > 25:
        return RIGHT if turn % 360 < 270 else LEFT
    is_far = math.hypot(x, y) > 0.6
    cruise = 0.045 if weights[2] < 0.3 and is_far else 0.015
    return ACCELERATE if speed < cruise else IDLE


class Network(torch.nn.Module):
    """From observations and weights to a score for each action."""

    def __init__(self, examples: torch.Tensor, actions: int) -> None:
        super().__init__()
        self.register_buffer("centre", examples.mean(dim=0))
        self.register_buffer("scale", examples.std(dim=0))
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(examples.shape[1], WIDTH),
            torch.nn.ReLU(),
            torch.nn.Linear(WIDTH, WIDTH),
            torch.nn.ReLU(),
            torch.nn.Linear(WIDTH, actions),
        )

    def forward(self, observation: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        inputs = torch.cat([observation, weights], dim=-1)
        return self.layers((inputs - self.centre) / self.scale)

    @torch.no_grad()
    def act(self, observation: np.ndarray, weights: np.ndarray) -> int:
        return int(self(torch.as_tensor(observation), torch.as_tensor(weights)).argmax())


def clone(name: str, controller: Controller) -> None:
    """DAgger: the network drives, and learns what the controller would have done in its place."""
    torch.manual_seed(SEED)
    np.random.seed(SEED)  # minecart draws its ore from this generator
    env, random = mo_gym.make(name, max_episode_steps=LONGEST), np.random.default_rng(SEED)
    env.reset(seed=SEED)
    seen, lessons = [], []

    def play(driver: Controller) -> torch.Tensor:
        for weights in random.dirichlet(np.ones(3), EPISODES).astype(np.float32):
            observation, done = env.reset()[0], False
            while not done:
                seen.append(np.concatenate([observation, weights]))
                lessons.append(controller(observation, weights))
                observation, _, ended, cut, _ = env.step(driver(observation, weights))
                done = ended or cut
        return torch.as_tensor(np.array(seen))

    inputs = play(controller)
    network = Network(inputs, int(env.action_space.n))
    optimiser = torch.optim.Adam(network.parameters())
    for number in range(ROUNDS):
        if number:
            inputs = play(network.act)
        actions = torch.as_tensor(lessons)
        for update in range(UPDATES):
            optimiser.param_groups[0]["lr"] = 0.01 * (1 - update / UPDATES)
            rows = torch.randint(len(inputs), (BATCH,))
            scores = network(inputs[rows, :-3], inputs[rows, -3:])
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(scores, actions[rows]).backward()
            optimiser.step()
    export(name, network, inputs.shape[1] - 3)


def export(name: str, network: torch.nn.Module, observation_size: int) -> None:
    inputs = ["observation", "weights"]
    torch.onnx.export(
        network.eval(),
        (torch.zeros(2, observation_size), torch.zeros(2, 3)),
        FOLDER / f"{name}.onnx",
        input_names=inputs,
        dynamic_axes={key: {0: "episodes"} for key in inputs},
        dynamo=False,
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    clone("mo-mountaincar-v0", drive_car)
    clone("minecart-v0", drive_cart)
