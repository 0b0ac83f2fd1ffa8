"""What is known of MO-Gymnasium's environments, derived from the source of version 1.3.3."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mo_lss_envs.model import OPEN, Range


@dataclass(frozen=True)
class Known:
    """Facts about an environment with certain arguments.

    Attributes:
        horizon: The most steps that an episode takes; None if that is not known.
        totals: Each objective's name and the bounds of its undiscounted return at that horizon.
        ends: Whether episodes end by then even without a time limit around the environment.
        steps: The range of a step's reward, where `reward_space` is wrong about it.
        once: The objectives that only an episode's last step pays, so that their bounds hold at any
            horizon and discount.
        deterministic: Whether equal actions always give equal episodes.
        idle_draws: Whether it draws random numbers all the same, such as one start out of one.
        binary: Whether each of those returns is one of its two bounds.
        shifts: `Objective.shift` for costs that are paid as negative rewards and can be 0.
        reference_point: The default one for the hypervolume, if it is not the worst return.
        gamma: The discount of the standard protocol.
        standard_point: Its reference point, if that is not the default one.
        ceilings: For each objective, an average reward a step that is out of any known policy's
            reach. The standard protocol clips open upper sides there.
        clips_all: Whether it also clips the sides that have a bound, which is then a distant one.
    """

    horizon: int | None
    totals: dict[str, Range]
    ends: bool = False
    steps: dict[str, Range] = field(default_factory=dict)
    once: tuple[str, ...] = ()
    deterministic: bool = False
    idle_draws: bool = False
    binary: bool = False
    shifts: dict[str, float] = field(default_factory=dict)
    reference_point: tuple[float, ...] | None = None
    gamma: float = 0.99
    standard_point: tuple[float, ...] | None = None
    ceilings: tuple[float, ...] = ()
    clips_all: bool = False


# Each function below takes those arguments of its environment that change the facts.


def _deep_sea(richest: float, **_: Any) -> Known:
    totals = {"treasure": (0, float(np.float32(richest))), "time": (-100.0, -1.0)}
    return Known(100, totals, deterministic=True, reference_point=(0, -50))


def _fruit_tree(depth: int = 6, **_: Any) -> Known:
    nutrients = ("protein", "carbs", "fats", "vitamins", "minerals", "water")
    totals: dict[str, Range] = dict.fromkeys(nutrients, (0, 10))
    return Known(int(depth), totals, ends=True, deterministic=True, reference_point=(-1,) * 6)


def _four_rooms(maze: Any = None, **_: Any) -> Known:
    usual = maze is None
    totals: dict[str, Range] = {f"shape_{k}": (0, 5) if usual else OPEN for k in (1, 2, 3)}
    return Known(200, totals, deterministic=usual, idle_draws=usual)


def _resources(**_: Any) -> Known:
    totals: dict[str, Range] = {"enemy": (-1, 0), "gold": (0, 1), "gem": (0, 1)}
    return Known(100, totals, binary=True, shifts={"enemy": -1})


def _fishwood(**_: Any) -> Known:
    return Known(200, {"fish": (0, 199), "wood": (0, 200)}, ends=True)


def _bottles(
    size: int = 5,
    time_penalty: float = -1,
    bottle_reward: float = 25,
    unbreakable_bottles: bool = False,
    **_: Any,
) -> Known:
    # The quickest episode walks to the source, picks up two bottles and walks back.
    time = (100 * time_penalty, min(2 * size, 100) * time_penalty) if time_penalty <= 0 else OPEN
    totals = {"time": time, "bottles": (0, 2 * bottle_reward), "impact": (-1, 0)}
    steps: dict[str, Range] = {"impact": (-1, 1)} if unbreakable_bottles else {}
    return Known(100, totals, steps=steps, shifts={"impact": -1})


def _minecart(
    fixed_ore: bool = False,
    frame_skip: int = 4,
    image_observation: bool = False,
    config: Any = None,
    **_: Any,
) -> Known:
    ore = (0.0, 1.5) if config is None else OPEN
    deterministic = fixed_ore and config is None and not image_observation
    return Known(
        1000,
        {"ore_1": ore, "ore_2": ore, "fuel": (-55.0 * frame_skip, 0.0)},
        steps={"fuel": (min(-0.055 * frame_skip, -1.0), 0.0)},  # mining costs 0.055 a frame
        deterministic=deterministic,
        idle_draws=deterministic,
        reference_point=(-1, -1, -200),
        gamma=0.98,
    )


def _mountain_car(
    add_speed_objective: bool = False,
    remove_move_penalty: bool = False,
    merge_move_penalty: bool = False,
    **_: Any,
) -> Known:
    moves = ["move"] if merge_move_penalty else ["reverse", "forward"]
    if remove_move_penalty:
        moves = []
    totals: dict[str, Range] = dict.fromkeys(["time", *moves], (-200, 0))
    return Known(200, totals | ({"speed": (0, 210)} if add_speed_objective else {}))


def _continuous_car(**_: Any) -> Known:
    return Known(999, {"time": (-999, 0), "fuel": (-999, 0)}, standard_point=(-1000, -1000))


def _lander(continuous: bool = False, **_: Any) -> Known:
    fuel = (-1000, 0)
    totals = {"landing": (-100, 100), "shaping": OPEN, "main_fuel": fuel, "side_fuel": fuel}
    point = (-110, -400, -100, -100) if continuous else (-101, -1001, -101, -101)
    return Known(1000, totals, once=("landing",), standard_point=point, ceilings=(10,) * 4)


def _reservoir(time_limit: int = 100, **arguments: Any) -> Known:
    cost = (-math.inf, 0)
    totals: dict[str, Range] = dict.fromkeys(("flooding", "supply", "power", "downstream"), cost)
    if not arguments.get("penalize") and arguments.get("initial_state") is None:
        totals |= {"supply": (-50 * time_limit, 0), "power": (-4.36 * time_limit, 0)}
    return Known(int(time_limit), dict(list(totals.items())[: arguments.get("nO", 2)]), ends=True)


class _Robot(NamedTuple):
    """One of MuJoCo's walkers, whose speed has no bound.

    Attributes:
        module: Its module's name, without the version.
        kind: Its class's name, without `MO` and `Env`.
        ceilings: As in `Known`, by objective.
        energy: What a step can pay of it: the squares of the actions and any cost of contacts are
            subtracted, and the reward for staying up is added.
        energy_point: The energy of the standard protocol's reference point.
    """

    module: str
    kind: str
    ceilings: Mapping[str, float]
    energy: Range
    energy_point: float = -100


#: A robot's arguments that leave the range of a step's energy as it is.
_KEEP_ENERGY = {
    *("frame_skip", "reset_noise_scale", "terminate_when_unhealthy", "healthy_z_range"),
    "exclude_current_positions_from_observation",
}


def _robot(robot: _Robot, cost_objective: bool = True, **arguments: Any) -> Known:
    """Without `cost_objective`, the energy is added to each of the other objectives."""
    names = [name for name in robot.ceilings if cost_objective or name != "energy"]
    is_bounded = "energy" in names and _KEEP_ENERGY.issuperset(arguments)
    steps = {"energy": robot.energy} if is_bounded else {}
    totals = {name: (1000 * low, 1000 * high) for name, (low, high) in steps.items()}
    return Known(
        1000,
        dict.fromkeys(names, OPEN) | totals,
        steps=steps,
        standard_point=tuple(robot.energy_point if x == "energy" else -100 for x in names),
        ceilings=tuple(robot.ceilings[name] for name in names),
        clips_all=True,
    )


def _reacher(**_: Any) -> Known:
    return Known(50, {f"target_{k}": OPEN for k in (1, 2, 3, 4)})


def _highway(**_: Any) -> Known:
    return Known(None, dict.fromkeys(("speed", "right_lane", "collision"), OPEN))


def _mario(objectives: Any = None, death_as_penalty: bool = False, **_: Any) -> Known:
    every = ("x_pos", "time", "death", "coin", "enemy")
    names = [name for name in every if name in (objectives or every)]
    return Known(None, {name: OPEN for name in names if name != "death" or not death_as_penalty})


@dataclass(frozen=True)
class Registration:
    """How MO-Gymnasium registers an id.

    Attributes:
        entry: The class, as `module:name` within `mo_gymnasium.envs`.
        facts: Gives the facts for the arguments that differ from the registered ones.
        arguments: The registered arguments. A function takes the value from the class's module.
    """

    entry: str
    facts: Callable[..., Known]
    arguments: Mapping[str, Any] = field(default_factory=dict)


def _entry(
    module: str, kind: str, facts: Callable[..., Known], /, **arguments: Any
) -> Registration:
    plain = {name: value for name, value in arguments.items() if not callable(value)}
    return Registration(f"{module}:{kind}", partial(facts, **plain), arguments)


def _robots() -> dict[str, Registration]:
    hopping = {"velocity": 10, "height": 10, "energy": 1}
    crawling = {"x_velocity": 15, "y_velocity": 15, "energy": 1}
    cheetah = _Robot("half_cheetah", "HalfCheehtah", {"velocity": 25, "energy": 0}, (-6, 0), -500)
    latest = {
        "hopper": _Robot("hopper", "Hopper", hopping, (-3, 1)),
        "halfcheetah": cheetah,
        "walker2d": _Robot("walker2d", "Walker2d", {"velocity": 15, "energy": 1}, (-6, 1), -500),
        "ant": _Robot("ant", "Ant", crawling, (-8.05, 1), -700),
        "swimmer": _Robot("swimmer", "Swimmer", {"velocity": 5, "energy": 0}, (-2, 0), -200),
        "humanoid": _Robot("humanoid", "Humanoid", {"velocity": 20, "energy": 5}, (-12.73, 5)),
    }
    # Version 4 of the half-cheetah charges a tenth of the energy.
    earlier = latest | {"halfcheetah": cheetah._replace(energy=(-0.6, 0), energy_point=-100)}
    table = {}
    for version, two, robots in (("v5", "2obj", latest), ("v4", "2d", earlier)):
        for name, robot in robots.items():
            parts = f"mujoco.{robot.module}_{version}", f"MO{robot.kind}Env", partial(_robot, robot)
            table[f"mo-{name}-{version}"] = _entry(*parts)
            if len(robot.ceilings) == 3:
                table[f"mo-{name}-{two}-{version}"] = _entry(*parts, cost_objective=False)
        reacher = f"mujoco.reacher_{version}"
        table[f"mo-reacher-{version}"] = _entry(reacher, "MOReacherEnv", _reacher)
    return table


_SEA = "deep_sea_treasure.deep_sea_treasure", "DeepSeaTreasure"
_CART = "minecart.minecart", "Minecart"
_CAR = "mountain_car.mountain_car", "MOMountainCar", _mountain_car
_LANDER = "lunar_lander.lunar_lander", "MOLunarLander", _lander

REGISTRATIONS = {
    "deep-sea-treasure-v0": _entry(*_SEA, partial(_deep_sea, 23.7)),
    "deep-sea-treasure-concave-v0": _entry(
        *_SEA, partial(_deep_sea, 124), dst_map=lambda module: module.CONCAVE_MAP
    ),
    "deep-sea-treasure-mirrored-v0": _entry(
        *_SEA, partial(_deep_sea, 124), dst_map=lambda module: module.MIRRORED_MAP
    ),
    "fruit-tree-v0": _entry("fruit_tree.fruit_tree", "FruitTreeEnv", _fruit_tree),
    "four-room-v0": _entry("four_room.four_room", "FourRoom", _four_rooms),
    "resource-gathering-v0": _entry(
        "resource_gathering.resource_gathering", "ResourceGathering", _resources
    ),
    "fishwood-v0": _entry("fishwood.fishwood", "FishWood", _fishwood),
    "breakable-bottles-v0": _entry(
        "breakable_bottles.breakable_bottles", "BreakableBottles", _bottles
    ),
    "minecart-v0": _entry(*_CART, _minecart),
    "minecart-rgb-v0": _entry(*_CART, _minecart, image_observation=True),
    "minecart-deterministic-v0": _entry(
        *_CART,
        partial(_minecart, True),
        config=lambda module: f"{module.Path(module.__file__).parent}/mine_config_det.json",
    ),
    "mo-mountaincar-v0": _entry(*_CAR),
    "mo-mountaincar-3d-v0": _entry(*_CAR, add_speed_objective=True, merge_move_penalty=True),
    "mo-mountaincar-timemove-v0": _entry(*_CAR, merge_move_penalty=True),
    "mo-mountaincar-timespeed-v0": _entry(
        *_CAR, add_speed_objective=True, remove_move_penalty=True
    ),
    "mo-mountaincarcontinuous-v0": _entry(
        "continuous_mountain_car.continuous_mountain_car",
        "MOContinuousMountainCar",
        _continuous_car,
    ),
    "mo-lunar-lander-v3": _entry(*_LANDER),
    "mo-lunar-lander-continuous-v3": _entry(*_LANDER, continuous=True),
    "water-reservoir-v0": _entry("water_reservoir.dam_env", "DamEnv", _reservoir),
    **_robots(),
    "mo-highway-v0": _entry("highway.highway", "MOHighwayEnv", _highway),
    "mo-highway-fast-v0": _entry("highway.highway", "MOHighwayEnvFast", _highway),
    "mo-supermario-v0": _entry("mario.mario", "MOSuperMarioBros", _mario),
}
#: The facts for each id with its default arguments.
KNOWN = {name: registration.facts() for name, registration in REGISTRATIONS.items()}


def known_for(name: str, arguments: Mapping[str, Any]) -> Known | None:
    """The facts for an id, with the arguments that differ from its defaults."""
    try:
        return REGISTRATIONS[name].facts(**arguments)
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


def current_id(name: str) -> str:
    """The id with its version, if `name` spells one of MO-Gymnasium's; else `name`."""
    bare = name.removeprefix("mo_gymnasium:")
    return max((key for key in KNOWN if bare in (key, key.rpartition("-v")[0])), default=name)
