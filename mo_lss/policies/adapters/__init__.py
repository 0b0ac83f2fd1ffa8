"""Policies from trained agents of morl-baselines and Stable-Baselines3.

Agents are recognised by the names of their classes, so nothing here imports torch or either
library before it is handed an agent.
"""

from importlib import import_module
from typing import Any, NamedTuple

from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from mo_lss.errors import InputError
from mo_lss.policies.adapters.options import Options
from mo_lss.policies.adapters.training import Training, copies_of, space_of
from mo_lss.policies.trained.policy import TrainedPolicy
from mo_lss.policies.trained.rules import is_stock

__all__ = ["has_adapter", "is_agent", "policies_of"]


class _Adapter(NamedTuple):
    module: str
    function: str  # takes the agent, its Training and the Options, and returns the policies
    acting_methods: tuple[str, ...] = ("eval",)  # the methods whose behaviour the policies copy


_COMMANDED = _Adapter("conditioned", "from_pcn", ("eval", "_act", "_run_episode"))
_LEARNER = _Adapter("actors", "from_learner")
_GPI_METHODS = ("eval", "max_action", "gpi_action")
#: By the name of the agent's class in morl-baselines. Its JAX agents reuse the names of others.
_ADAPTERS = {
    "PQL": _Adapter("tabular", "from_pql", ("track_policy", "get_q_set")),
    "MOQLearning": _Adapter("tabular", "from_q_learning"),
    "MPMOQLearning": _Adapter("tabular", "from_multi_q_learning", ("eval", "_gpi_action")),
    "Envelope": _Adapter("conditioned", "from_envelope", ("eval", "max_action")),
    "GPIPD": _Adapter("conditioned", "from_gpi", _GPI_METHODS),
    "GPIPDContinuousAction": _Adapter("conditioned", "from_continuous_gpi"),
    "JAX GPILS": _Adapter("jax_gpi", "from_gpi", (*_GPI_METHODS, "ugpi_action")),
    "JAX GPILSContinuousAction": _Adapter("jax_gpi", "from_continuous_gpi", _GPI_METHODS),
    "CAPQL": _Adapter("conditioned", "from_capql"),
    "PCN": _COMMANDED,
    "LCN": _COMMANDED,
    "EUPG": _LEARNER,
    "MOSAC": _LEARNER,
    "MOSACDiscrete": _LEARNER,
    "MOPPO": _LEARNER,
    "NLMOPPO": _Adapter("actors", "from_nonlinear_ppo"),
    "OuterLoop": _Adapter("actors", "from_ipro"),
    "PGMORL": _Adapter("actors", "from_pgmorl", ()),
    "MORLD": _Adapter("actors", "from_morld", ()),
}
#: The classes from which all agents of the two libraries derive.
_ROOTS = ("MOAgent", "MOPolicy", "BaseAlgorithm")


def _bases(agent: Any, package: str) -> list[type]:
    return [base for base in type(agent).__mro__ if is_stock(base, (package,))]


def _adapter_of(agent: Any) -> tuple[type, _Adapter] | None:
    """The agent's nearest class in morl-baselines that has an adapter, and that adapter."""
    for base in _bases(agent, "morl_baselines"):
        name = f"JAX {base.__name__}" if "jax" in base.__module__ else base.__name__
        if name in _ADAPTERS:
            return base, _ADAPTERS[name]
    return None


def is_agent(thing: Any) -> bool:
    """Whether it is an agent of morl-baselines or Stable-Baselines3, or a list of them."""
    if isinstance(thing, list | tuple):
        return bool(thing) and all(map(is_agent, thing))
    bases = _bases(thing, "morl_baselines") + _bases(thing, "stable_baselines3")
    return any(base.__name__ in _ROOTS for base in bases)


def has_adapter(agent: Any) -> bool:
    """Whether `policies_of` knows how this agent acts. A user's own algorithm may be unknown."""
    return not _bases(agent, "morl_baselines") or _adapter_of(agent) is not None


def policies_of(
    agent: Any,
    *,
    weights: int | ArrayLike | None = None,
    sample: bool | None = None,
    max_return: ArrayLike | None = None,
    vec_normalize: Any = None,
) -> list[TrainedPolicy]:
    """The policies of a trained agent, ready for `certify`.

    The policies hold a copy of what the agent has learnt: using them leaves the agent as it is,
    and training it further leaves them as they are. An option that does not apply to the agent
    is ignored.

    Args:
        agent: An agent of morl-baselines, a model of Stable-Baselines3 or sb3-contrib, or a list
            of them, such as one model for each weight vector.
        weights: For agents that act on a weight vector, which give one policy a vector: how many
            evenly spread vectors, or the vectors as rows. By default 32, and those that the
            agent itself kept as its support.
        sample: Whether randomised actors draw their actions, or take the most likely one. By
            default they act as in their library's own evaluation: those of morl-baselines draw,
            and those of Stable-Baselines3 do not.
        max_return: For PCN and LCN, the `max_return` given to `train`, which the agent does not
            keep. By default 100, as in `train`, or the highest return it remembers if that is more.
        vec_normalize: For a Stable-Baselines3 model that was loaded without its environment, the
            `VecNormalize` that it was trained behind. For a list of models, one or a list.
    """
    agents = list(agent) if isinstance(agent, list | tuple) and agent else [agent]
    normalisers = vec_normalize
    if not isinstance(normalisers, list | tuple):
        normalisers = [vec_normalize] * len(agents)
    if len(normalisers) != len(agents):
        raise InputError(f"vec_normalize has {len(normalisers)} entries for {len(agents)} models")
    policies: list[TrainedPolicy] = []
    steps = 0
    for each, normaliser in zip(agents, normalisers, strict=True):
        if is_agent(each) and _bases(each, "stable_baselines3"):
            from mo_lss.policies.adapters.sb3 import from_model

            made = [from_model(each, bool(sample), normaliser)]
        else:
            made = _from_morl(each, weights, sample is None or bool(sample), max_return)
        for policy in made:
            policies.append(policy)
            policy.label = f"{type(each).__name__} {len(policies)}: {policy.label}".rstrip(": ")
        steps += made[0].details.training_steps
    if steps:
        for policy in policies:
            policy.training_steps = steps  # the cost of the whole front
    return policies


def _from_morl(
    agent: Any, weights: int | ArrayLike | None, sample: bool, max_return: ArrayLike | None
) -> list[TrainedPolicy]:
    found = _adapter_of(agent)
    if found is None:
        given = f"the class {agent.__name__}" if isinstance(agent, type) else type(agent).__name__
        raise InputError(
            f"policies_of takes a trained PQL, GPILS, PCN or other agent of morl-baselines, or a "
            f"model of Stable-Baselines3, not {given}; certify takes any function from "
            f"observation to action as it is"
        )
    base, adapter = found
    training, objectives = _training(agent)
    for name in adapter.acting_methods:
        if name in vars(agent) or getattr(type(agent), name, None) is not getattr(base, name, None):
            training.warnings.append(
                f"{training.name} overrides {name}, but its policies act as {base.__name__} does; "
                "to certify the override, give certify functions that call it"
            )
    build = getattr(import_module(f"{__name__}.{adapter.module}"), adapter.function)
    return build(agent, training, Options(objectives, weights, sample, max_return))


def _training(agent: Any) -> tuple[Training, int]:
    """How a morl-baselines agent was trained, and the number of its objectives."""
    name = type(agent).__name__
    whole = getattr(agent, "env", None) or getattr(agent, "envs", None)
    envs = copies_of(whole)
    if not envs:
        raise InputError(
            f"this {name} agent has no environment in this process: set agent.env to one like "
            f"those that it was trained on"
        )
    gamma = agent.gamma if hasattr(agent, "gamma") else agent.agent.gamma  # IPRO's learner has it
    steps = getattr(agent, "global_step", 0)
    vector_env = whole if isinstance(whole, VectorEnv) else None
    observations = space_of(vector_env or envs[0], "observation_space")
    actions = space_of(vector_env or envs[0], "action_space")
    training = Training(name, envs, observations, actions, gamma, steps, vector_env)
    if training.reward_wrappers:
        training.warnings.append(
            f"{name} was trained on rewards normalised or changed by {training.reward_wrappers}: "
            "its weights and the values that it reports may not be in the environment's units"
        )
    reward_space = envs[0].get_wrapper_attr("reward_space")
    return training, int(getattr(agent, "reward_dim", reward_space.shape[0]))
