"""Policies of Stable-Baselines3 and sb3-contrib models. Each acts as its `predict` does."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BaseModel
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize
from torch import Tensor

from mo_lss.errors import InputError
from mo_lss.policies.adapters import frames
from mo_lss.policies.adapters.training import Training, copies_of
from mo_lss.policies.trained import rules
from mo_lss.policies.trained.policy import TrainedPolicy
from mo_lss.policies.trained.rules import Input, described, is_stock, supplied
from mo_lss.policies.trained.spelling import Clip, Normalise
from mo_lss.policies.trained.torch_rules import LIBRARIES, TorchRule, draw, frozen, tensor

#: Wrappers of vector environments that change nothing or that the policies reproduce.
_HARMLESS = (
    "VecMonitor",
    "VecCheckNan",
    "VecVideoRecorder",
    "VecTransposeImage",
    "VecNormalize",
    "VecTracked",
)
#: The methods that the rules here stand in for. A policy that overrides one runs its own code.
_ACTING = (
    "_predict",
    "forward",
    "extract_features",
    "get_distribution",
    "_get_action_dist_from_latent",
    "_process_sequence",
)


def from_model(model: Any, sample: bool, normaliser: Any) -> TrainedPolicy:
    """The policy of a model. `normaliser` is its VecNormalize, if its environment lacks that."""
    name, env = type(model).__name__, model.get_env()
    envs = copies_of(env)
    layers = list(_layers(env))
    stacks = frames.stacks_of(layers, model.observation_space)
    observations = model.observation_space
    if stacks:
        observations = frames.frame_space(observations, stacks)
    gamma = getattr(model, "gamma", 1.0)  # ARS does not discount
    training = Training(name, envs, observations, model.action_space, gamma, model.num_timesteps)
    if not training.steps:
        training.warnings.append(f"{name} has made no step of training, so it may act at random")
    elif training.steps <= getattr(model, "learning_starts", 0):
        training.require_updates(False, model.learning_starts)
    reproduced = (*_HARMLESS, "VecFrameStack") if stacks else _HARMLESS
    training.needs_wrappers([x for x in layers if type(x).__name__ not in reproduced])
    _read_normaliser(model, training, normaliser, stacks)
    if sample and model.use_sde:
        raise InputError(f"{name} explores by gSDE, which cannot be sampled: pass sample=False")
    for owner in (model, model.policy):
        if not _is_unchanged(owner, "predict"):
            training.warnings.append(
                f"{type(owner).__name__} overrides predict, which its policy ignores; to certify "
                f"the override, give certify a function that calls it"
            )
    scalarised = envs and envs[0].has_wrapper_attr("set_weight")  # MO-Gymnasium's LinearReward
    label = described("weights", envs[0].get_wrapper_attr("w")) if scalarised else ""
    rule = _rule(model.policy, training, sample)
    if stacks:
        rule = frames.stacking(rule, [stacks[reader.key] for reader in training.readers])
        training.readers = [
            frames.FrameReader(**vars(reader), stack=stacks[reader.key])
            for reader in training.readers
        ]
    return training.policy(rule, label)


def _layers(env: Any) -> Iterator[Any]:
    while isinstance(env, VecEnvWrapper):
        yield env
        env = env.venv


def _is_unchanged(owner: Any, method: str) -> bool:
    found = getattr(owner, method, None)
    return found is None or is_stock(found, LIBRARIES)


def _read_normaliser(
    model: Any, training: Training, normaliser: Any, stacks: dict[str | None, frames.Stack]
) -> None:
    """Let each reader normalise, or else its stack, if the statistics are those of whole stacks."""
    if normaliser is None:
        normaliser = model.get_vec_normalize_env()
    elif not isinstance(normaliser, VecNormalize):
        raise InputError(
            f"vec_normalize is a VecNormalize, as VecNormalize.load(path, env) gives one, not "
            f"{type(normaliser).__name__}"
        )
    if normaliser is None:
        # An on-policy model keeps a raw observation only if it had a VecNormalize.
        if model._last_original_obs is not None and not hasattr(model, "replay_buffer"):
            training.warnings.append(
                f"{training.name} seems to have been trained behind VecNormalize, whose "
                f"statistics it lacks: pass them as policies_of(model, vec_normalize=...)"
            )
        return
    if not normaliser.norm_obs:
        return
    for number, reader in enumerate(training.readers):
        moments = normaliser.obs_rms if reader.key is None else normaliser.obs_rms.get(reader.key)
        if moments is None:
            continue
        mean, deviation = moments.mean.copy(), np.sqrt(moments.var + normaliser.epsilon)
        limit, stack = normaliser.clip_obs, stacks.get(reader.key)
        if mean.shape == reader.shape:
            training.normalise(number, Normalise(mean, deviation), Clip(-limit, limit))
        elif stack and mean.shape == stack.shape:
            statistics = torch.from_numpy(mean), torch.from_numpy(deviation), float(limit)
            stacks[reader.key] = stack._replace(normaliser=statistics)
            training.normalise(number)
        else:
            training.cannot_normalise()


def _rule(original: Any, training: Training, sample: bool) -> TorchRule:
    """A rule that imitates the library's code, or else one that calls the policy's `_predict`."""
    policy, space = frozen(original), original.action_space
    inputs = training.observations
    keys = [reader.key for reader in training.readers]
    on_policy = hasattr(policy, "mlp_extractor")
    actor = getattr(policy, "actor", policy)
    distribution = getattr(actor, "action_dist", None)
    usual = all(_is_unchanged(x, method) for x in (policy, actor) for method in _ACTING)
    if distribution is None:  # as in DQN and TD3, which have nothing to draw from
        sample = False
    elif not _is_usual(distribution, policy):
        usual = False
    width = policy.action_net.out_features if on_policy and usual else spaces.flatdim(space)
    if _has_base(policy, "MaskableActor"):
        inputs.append(supplied(rules.MASK, width))
    if lstm := getattr(policy, "lstm_actor", None):
        shape = (lstm.num_layers, lstm.hidden_size)
        inputs += [Input(name, rules.STATE, shape) for name in ("hidden", "cell")]
    if not usual or distribution is None:
        act = partial(_predicted, policy, sample)
    else:
        act = partial(_by_actor_critic if on_policy else _by_soft_actor, policy)
        if sample:
            inputs.append(supplied(rules.NORMAL if _is_box(space) else rules.UNIFORM, width))
    is_squashed = _is_box(space) and policy.squash_output
    limits = [tensor(space.low), tensor(space.high)] if is_squashed else []
    names = [x.name for x in inputs[len(keys) :]]
    function = partial(_step, act, keys, names, limits)
    return TorchRule(function, inputs, pure=usual)


def _is_usual(distribution: Any, policy: Any) -> bool:
    """Whether it is the one that the library chooses, and not one that a subclass put in."""
    squashed = type(distribution).__name__.startswith("Squashed")
    return is_stock(type(distribution), LIBRARIES) and (not squashed or hasattr(policy, "actor"))


def _has_base(policy: Any, prefix: str) -> bool:
    return any(base.__name__.startswith(prefix) for base in type(policy).__mro__)


def _is_box(space: spaces.Space) -> bool:
    return isinstance(space, spaces.Box)


def _step(
    act: Callable[..., Any],
    keys: list[str | None],
    names: list[str],
    limits: list[Tensor],
    *inputs: Tensor,
) -> tuple[Tensor, ...]:
    """Name the inputs, and scale actions that were squashed into [-1, 1] to their limits."""
    observations = inputs[0] if keys == [None] else dict(zip(keys, inputs, strict=False))
    named: dict[str, Any] = dict(zip(names, inputs[len(keys) :], strict=True))
    if "hidden" in named:  # torch's LSTM has the episodes on its second axis
        named["memory"] = tuple(named.pop(x).transpose(0, 1) for x in ("hidden", "cell"))
    action, memory = act(observations, **named)
    if limits:
        low, high = limits
        action = low + 0.5 * (action.reshape(-1, *low.shape) + 1.0) * (high - low)
    return (action, *(part.transpose(0, 1) for part in memory))


def _predicted(
    policy: Any,
    sample: bool,
    observations: Any,
    action_mask: Tensor | None = None,
    memory: Any = (),
) -> tuple[Tensor, Any]:
    """Leave it to the policy's own code, whose draws then come from torch's global generator."""
    if memory:
        starts = torch.zeros_like(memory[0][0, :, 0])
        return policy._predict(observations, memory, starts, deterministic=not sample)
    masks = {} if action_mask is None else {"action_masks": action_mask}
    return policy._predict(observations, deterministic=not sample, **masks), ()


def _by_soft_actor(
    policy: Any, observations: Any, normal_noise: Tensor | None = None
) -> tuple[Tensor, Any]:
    mean, log_deviation, _ = policy.actor.get_action_dist_params(observations)
    drawn = mean if normal_noise is None else mean + log_deviation.exp() * normal_noise
    return torch.tanh(drawn), ()


def _by_actor_critic(
    policy: Any,
    observations: Any,
    action_mask: Tensor | None = None,
    memory: Any = (),
    normal_noise: Tensor | None = None,
    uniform_noise: Tensor | None = None,
) -> tuple[Tensor, Any]:
    """As `_predict`, but without a distribution object, which is slow and draws its own noise."""
    features = BaseModel.extract_features(policy, observations, policy.pi_features_extractor)
    if memory:
        sequence, memory = policy.lstm_actor(features[None], memory)
        features = sequence[0]
    output = policy.action_net(policy.mlp_extractor.forward_actor(features))
    space = policy.action_space
    if _is_box(space):
        if normal_noise is not None:
            output = output + policy.log_std.exp() * normal_noise
        return torch.tanh(output) if policy.squash_output else output, memory
    if isinstance(space, spaces.MultiBinary) and action_mask is None:
        threshold = 0.5 if uniform_noise is None else uniform_noise
        return (torch.sigmoid(output) > threshold).long(), memory
    scores = output if uniform_noise is None else draw(output, uniform_noise)
    if action_mask is not None:
        scores = scores.masked_fill(~action_mask, -torch.inf)
    if isinstance(space, spaces.Discrete):
        return scores.argmax(1), memory
    if isinstance(space, spaces.MultiBinary):
        sizes = [2] * int(np.prod(space.n))
    else:
        sizes = space.nvec.tolist()
    return torch.stack([part.argmax(1) for part in scores.split(sizes, 1)], 1), memory
