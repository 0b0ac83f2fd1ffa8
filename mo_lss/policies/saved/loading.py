"""From the entry of a saved policy to a policy that runs."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from mo_lss.errors import InputError
from mo_lss.fronts.utility import even_weights
from mo_lss.policies.actions import Actions
from mo_lss.policies.protocol import hook, takes_mask
from mo_lss.policies.saved.onnx_files import read_bytes, vetted_model
from mo_lss.policies.saved.onnx_rules import OnnxRule
from mo_lss.policies.saved.records import Entry
from mo_lss.policies.saved.trials import Trials
from mo_lss.policies.trained import rules
from mo_lss.policies.trained.policy import Source, TrainedPolicy, policy_around
from mo_lss.policies.trained.rules import Input, RowByRow, Rule, described
from mo_lss.policies.trained.spelling import Reader, Speller
from mo_lss.policies.trained.tables import table_from

#: An input named `observation.KEY` takes that entry of an observation that is a dictionary.
_KEY_PREFIX = f"{rules.OBSERVATION}."


def _read(entry: Entry, content: bytes | None = None) -> tuple[Rule, Source]:
    """An entry's rule, from its file or from what that will hold, and the digests of its files."""
    expected, path = entry.source, entry.source.path
    if path.suffix.lower() not in (".onnx", ".json"):
        raise InputError(f"{path} is neither an ONNX model (.onnx) nor a table (.json)")
    content = read_bytes(path) if content is None else content
    source = Source(path, hashlib.sha256(content).hexdigest())
    if expected.sha256 not in (None, source.sha256):
        raise InputError(f"{path} has changed: its SHA-256 is not the one on record")
    if path.suffix.lower() == ".json":
        try:
            document = json.loads(content)
        except (ValueError, RecursionError):
            document = None
        return table_from(document, str(path)), source
    model, data_sha256 = vetted_model(content, path)
    if expected.sha256 and expected.data_sha256 != data_sha256:
        raise InputError(
            f"the data file of {path} has changed: its SHA-256 is not the one on record"
        )
    rule = OnnxRule(model, str(path), entry.details.values)
    return rule, replace(source, data_sha256=data_sha256)


def _policy(
    entry: Entry, rule: Rule, actions: Actions, observations: spaces.Space | None
) -> TrainedPolicy:
    name, values = str(entry.source.path), entry.details.values
    settable = {x.name: x for x in rule.inputs if x.role in (rules.CONSTANT, rules.STATE)}
    for key, value in values.items():
        if key not in settable:
            raise InputError(f"{name} has no input {key!r} that can be given a value")
        if value.size != math.prod(settable[key].shape):
            raise InputError(
                f"{name} takes {key!r} of shape {settable[key].shape}, not {value.size} numbers"
            )
    wanted = [x for x in rule.inputs if x.role == rules.OBSERVATION]
    readers = [_reader(name, x, wanted, observations) for x in wanted]
    return policy_around(rule, readers, Speller(actions, name), entry.details, entry.source)


def _reader(name: str, wanted: Input, every: list[Input], space: spaces.Space | None) -> Reader:
    key = wanted.name.removeprefix(_KEY_PREFIX)
    keys = space.keys() if isinstance(space, spaces.Dict) else ()
    complaint = (
        f"{name} takes {wanted.name!r} of shape {wanted.shape} for each episode, which the "
        f"environment's observation ({{}}) does not fit"
    )
    if key in keys or (space is None and (len(every) > 1 or key != wanted.name)):
        return Reader(wanted.shape, complaint, key, None)
    if len(every) > 1:
        raise InputError(
            f"{name} has the inputs {', '.join(repr(x.name) for x in every)}, and only one can be "
            f"the observation: name the others {', '.join((rules.WEIGHTS, *rules.SUPPLIED))}, give "
            f"a state X the output next_X, or give their values in policies.json"
        )
    return Reader(wanted.shape, complaint, None, space)


def without_other_weights(entries: Sequence[Entry], weights: np.ndarray) -> list[Entry]:
    """The entries to load when the user gives `weights`.

    A network that was saved with other preferences has an entry for each of those. It gets one
    entry without any instead, from which `Loader.policies` makes a policy for each new one.
    """
    files: dict[Source, list[Entry]] = {}
    for entry in entries:
        files.setdefault(entry.source, []).append(entry)
    kept = []
    for source, same in files.items():
        saved = [x.details.values[rules.WEIGHTS] for x in same if rules.WEIGHTS in x.details.values]
        # A folder with a network of its own for each preference is kept as it was saved.
        is_conditioned = source.path.suffix.lower() == ".onnx" and (
            len(saved) > 1 or len(files) == 1
        )
        if not (saved and is_conditioned) or np.array_equal(saved, weights):
            kept += same
            continue
        values = {name: x for name, x in same[0].details.values.items() if name != rules.WEIGHTS}
        kept.append(Entry(source, replace(same[0].details, label=source.path.stem, values=values)))
    return kept


def _needs_scaling(space: spaces.Space) -> bool:
    if not (isinstance(space, spaces.Box) and space.is_bounded()):
        return False
    return bool((space.low != -1).any() or (space.high != 1).any())


class Loader:
    """Makes policies for one problem. It reads and tries each file once."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._rules: dict[tuple[Source, frozenset[str]], tuple[Rule, Source]] = {}
        #: For each rule, itself if it acts alike in batches, or else its `RowByRow`.
        self._tried: dict[Rule, Rule] = {}

    def policies(self, entry: Entry, weights: np.ndarray | None = None) -> list[TrainedPolicy]:
        """The entry's policy, or one for each of many weight vectors if it lacks its weights."""
        details, inputs = entry.details, self._rule(entry)[0].inputs
        shapes = [x.shape for x in inputs if x.name == rules.WEIGHTS and x.role == rules.CONSTANT]
        if not shapes or rules.WEIGHTS in details.values:
            return [self.policy(entry)]
        size, objectives = math.prod(shapes[0]), self._trials.objectives
        if size != objectives:
            raise InputError(
                f"{entry.source.path} takes {size} weights for {objectives} objectives"
            )
        policies = []
        for row in even_weights(size, rules.DEFAULT_WEIGHTS) if weights is None else weights:
            label = f"{details.label}: {described('weights', row)}"
            values = {**details.values, rules.WEIGHTS: row}
            each = replace(details, label=label, values=values)
            policies.append(self.policy(Entry(entry.source, each)))
        return policies

    def policy(self, entry: Entry, content: bytes | None = None) -> TrainedPolicy:
        """The policy of an entry. `content` stands in for a file that is not yet written."""
        rule, source = self._rule(entry, content)
        entry, trials = Entry(source, entry.details), self._trials
        actions, observations = trials.actions, getattr(trials.env, "observation_space", None)
        if rule not in self._tried:
            row_by_row = RowByRow(rule)
            batched = rule if getattr(rule, "batched", True) else None
            tried = _policy(entry, row_by_row, actions, observations)
            self._tried[rule] = rule if trials.batches_alike(tried, batched) else row_by_row
        policy = _policy(entry, self._tried[rule], actions, observations)
        space = trials.env.action_space
        if getattr(rule, "squashed", False) and _needs_scaling(space):
            policy.warnings.append(
                f"{source.path.name} ends in a tanh, so its actions lie in [-1, 1]; they are "
                f"clipped to {space}, not scaled: if they should be, scale them in the model"
            )
        return policy

    def _rule(self, entry: Entry, content: bytes | None = None) -> tuple[Rule, Source]:
        key = (entry.source, frozenset(entry.details.values) - {rules.WEIGHTS})
        if key not in self._rules:
            self._rules[key] = _read(entry, content)
        return self._rules[key]


class Unread:
    """A saved policy that a result names. Its file is read when it is first used."""

    def __init__(self, entry: Entry, actions: Actions) -> None:
        self.entry, self.label, self._actions = entry, entry.details.label, actions

    def __repr__(self) -> str:
        return f"<policy {self.label}>"

    @cached_property
    def _loaded(self) -> TrainedPolicy:
        return _policy(self.entry, RowByRow(_read(self.entry)[0]), self._actions, None)

    def reset(self) -> None:
        """Start an episode."""
        self._loaded.reset()

    def __call__(self, observation: Any, action_mask: Any = None) -> Any:
        policy: Any = self._loaded
        return policy(observation, action_mask) if takes_mask(policy) else policy(observation)

    def observe(self, reward: Any) -> None:
        """Take a step's reward."""
        if observe := hook(self._loaded, "observe"):
            observe(reward)
