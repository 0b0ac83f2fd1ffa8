"""Objects that act as environments without being a `gymnasium.Env`, and other APIs."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sized
from typing import Any

import gymnasium

from mo_lss.errors import InputError, SimulationError
from mo_lss.objects.walking import package_of

_SHIMMY = "wrap it in shimmy.GymV{}CompatibilityV0(env=env), or record episodes for --episodes"
#: What else is looked for on an environment, and need not be there.
_OPTIONAL = ("reward_space", "reward_dim")


class Foreign(gymnasium.Env[Any, Any]):
    """A `gymnasium.Env` that hands every call to `inner`, which holds all the state."""

    def __init__(self, inner: Any) -> None:
        self.inner = inner
        self.observation_space, self.action_space = inner.observation_space, inner.action_space
        vars(self).update({x: getattr(inner, x) for x in _OPTIONAL if hasattr(inner, x)})

    @property
    def action_masks(self) -> Any:
        """The method of `inner`; like that, it may not exist."""
        return self.inner.action_masks

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, Any]:
        super().reset(seed=seed)
        outcome = self.inner.reset(seed=seed)
        if not (isinstance(outcome, tuple | list) and len(outcome) == 2):
            raise SimulationError(
                f"reset() gave no pair (observation, info), as in old Gym: {_SHIMMY.format(21)}"
            )
        return outcome[0], _as_info(outcome[1])

    def step(self, action: Any) -> Any:
        *outcome, info = self.inner.step(action)
        return *outcome, _as_info(info)

    def close(self) -> None:
        if hasattr(self.inner, "close"):
            self.inner.close()


def _as_info(info: Any) -> Any:
    """MOMAland's central agent gives a list, with a dict for each agent."""
    if isinstance(info, Mapping):
        return info
    return dict(enumerate(info)) if isinstance(info, list | tuple) else {}


def innermost(env: Any) -> Any:
    """The user's own object beneath all wrappers."""
    bare = env.unwrapped
    return bare.inner if isinstance(bare, Foreign) else bare


def _takes_seed(reset: Any) -> bool:
    try:
        inspect.signature(reset).bind_partial(seed=0)
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        pass
    return True


def as_env(given: Any) -> Any:
    """A `gymnasium.Env` for whatever has `reset` and `step`. Anything else is returned as it is."""
    acts = all(callable(getattr(given, method, None)) for method in ("reset", "step"))
    if isinstance(given, type) or not acts:
        return given
    name = type(given).__name__
    if not _takes_seed(given.reset):
        raise InputError(f"{name}.reset() takes no seed, as in old Gym: {_SHIMMY.format(21)}")
    if isinstance(given, gymnasium.Env):
        return given
    for attribute in ("observation_space", "action_space"):
        space = getattr(given, attribute, None)
        if package_of(type(space)) == "gym":
            raise InputError(
                f"{name} has the spaces of old Gym: {_SHIMMY.format(26)} (V21 before Gym 0.26)"
            )
        if callable(space) and hasattr(given, "possible_agents"):
            raise InputError(
                f"{name} has several agents: make them one, as MOMAland's CentraliseAgent does"
            )
        if not isinstance(space, gymnasium.Space):
            raise InputError(f"{name} needs an {attribute} from gymnasium.spaces")
    return Foreign(given)


def wrong_step(outcome: Sized) -> SimulationError:
    """The error for a step that does not give Gymnasium's five values."""
    if len(outcome) == 6:
        return SimulationError(
            "step() gave six values: if the third is a cost, as in Safety-Gymnasium, give "
            "--objectives 'gain=reward,min:cost=cost'"
        )
    if len(outcome) == 4:
        return SimulationError(f"step() gave four values, as in old Gym: {_SHIMMY.format(21)}")
    return SimulationError(
        f"step() gave {len(outcome)} values, not observation, reward, terminated, truncated, info"
    )
