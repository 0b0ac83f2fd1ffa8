"""Saving networks as ONNX models and tables as JSON, each checked against its original."""

from __future__ import annotations

import hashlib
import json
import sys
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mo_lss.errors import InputError
from mo_lss.files import PathLike, check_writable, write_atomically
from mo_lss.policies.mixture import Mixture
from mo_lss.policies.preferences import Conditioned, family_of, with_weights
from mo_lss.policies.protocol import Policy, is_hashed, label_of
from mo_lss.policies.saved.folders import INDEX, read_index, write_index
from mo_lss.policies.saved.loading import Loader
from mo_lss.policies.saved.onnx_files import libraries
from mo_lss.policies.saved.onnx_rules import OnnxRule
from mo_lss.policies.saved.records import Entry
from mo_lss.policies.saved.trials import Problem, Trials, alike
from mo_lss.policies.trained.policy import Source, TrainedPolicy
from mo_lss.policies.trained.rules import RowByRow, Rule
from mo_lss.policies.trained.tables import GreedyTable, TrackingTable

#: The steps on which an export is compared with its original. Policies of one network share them.
FILE_STEPS = 1000
#: The fewest of those steps for one policy.
POLICY_STEPS = 100
#: On this share of the steps, rounding may decide a near tie between two actions. It is allowed
#: only where the original runs no code of a user's, so that nothing else could be the cause.
NEAR_TIES = 0.01

_NO_NETWORK = "it is not an agent's policy, and calls no torch network on its observation"
_ADVICE = "Certify it without --save-policies, and give it to verify with --policies"


def save_policies(
    policies: Sequence[Policy], labels: Sequence[str], folder: PathLike, problem: Problem
) -> list[Policy]:
    """Write policies to a folder, and return the saved ones. Nothing is written if one fails.

    Files are named by their content, so those that an earlier result relies on stay as they are.
    """
    folder = Path(folder)
    _check_folder(folder)
    exporter = _Exporter(folder.resolve(), Trials(problem), policies)
    saved = list(map(exporter.saved, policies, labels))
    if exporter.entries:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
        for path, content in exporter.files.items():
            write_atomically(path, content)
        write_index(folder, exporter.entries)
    return saved


def _check_folder(folder: Path) -> None:
    if folder.is_dir():
        check_writable(folder / INDEX)
        if (folder / INDEX).exists() and not all(x.source.sha256 for x in read_index(folder)):
            raise InputError(f"{folder / INDEX} was written by hand: save to another folder")
    elif folder.exists():
        raise InputError(f"cannot save policies in {folder}: it is not a folder")


class _Exporter:
    """Holds the files and the entries of the index until every policy has passed its check."""

    def __init__(self, folder: Path, trials: Trials, policies: Sequence[Policy]) -> None:
        self.files: dict[Path, bytes] = {}
        self.entries: list[Entry] = []
        self._folder, self._trials, self._loader = folder, trials, Loader(trials)
        self._contents: dict[Rule, tuple[str, bytes]] = {}
        self._family_sizes = Counter(map(family_of, policies))
        #: For each agent that takes a preference, the network that was found to act like it.
        self._networks: dict[Hashable, TrainedPolicy] = {}

    def saved(self, policy: Any, label: str) -> Policy:
        """The export of a policy, or the policy itself if a result file can hold it."""
        if is_hashed(policy):
            return policy
        if type(policy) is Mixture:
            parts = [self.saved(x, label_of(x, k)) for k, x in enumerate(policy.policies)]
            return Mixture(parts, policy.weights)
        causes = []
        try:
            for candidate in self._candidates(policy, label):
                try:
                    export = self._checked(policy, candidate, label)
                except InputError as error:
                    causes.append(str(error))
                else:
                    self._networks[family_of(policy)] = candidate
                    return export
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{label} raised {type(error).__name__}: {error}") from error
        cause = causes[0] if causes else _NO_NETWORK
        raise InputError(f"{label} cannot be saved: {cause}. {_ADVICE}")

    def _candidates(self, policy: Policy, label: str) -> Iterator[TrainedPolicy]:
        """Policies that can be exported and may act as `policy` does."""
        if isinstance(policy, TrainedPolicy):
            yield policy
        elif isinstance(policy, Conditioned) and family_of(policy) in self._networks:
            yield with_weights(self._networks[family_of(policy)], policy.weights)
        elif "torch" in sys.modules:
            from mo_lss.policies.saved.modules import networks_in

            yield from networks_in(policy, label, self._trials)

    def _checked(self, original: Policy, candidate: TrainedPolicy, label: str) -> TrainedPolicy:
        """The candidate's export, which is kept for writing if it acts as the original does."""
        if candidate.rule not in self._contents:
            self._contents[candidate.rule] = _file_of(candidate)
        name, content = self._contents[candidate.rule]
        is_pure = candidate is original and candidate.pure
        family = family_of(original)
        steps = max(FILE_STEPS // (self._family_sizes[family] if family else 1), POLICY_STEPS)
        details = replace(candidate.details, label=label)
        if not is_pure:
            note = (
                f"the saved networks acted like your own code at every step that was compared, but "
                f"may differ elsewhere: the certificate is for the files in {self._folder.name}"
            )
            details = replace(details, warnings=(*details.warnings, note))
        export = self._loader.policy(Entry(Source(self._folder / name), details), content)
        with self._trials.seeded():
            differing = sum(
                not alike(*pair) for pair in self._trials.play([original, export], steps)
            )
        allowed = NEAR_TIES * steps if is_pure else 0
        if differing > allowed:
            raise InputError(f"its export acts differently at {differing} of {steps} steps")
        assert export.source is not None
        export.reset_batch(0)
        self.files[export.source.path] = content
        self.entries.append(Entry(export.source, details))
        return export


def _file_of(policy: TrainedPolicy) -> tuple[str, bytes]:
    """The name and the content of the file for a policy's rule."""
    rule: Any = policy.rule.rule if isinstance(policy.rule, RowByRow) else policy.rule
    if isinstance(rule, GreedyTable | TrackingTable):
        if any(reader.transforms for reader in policy.readers):
            raise InputError("a table's file cannot hold the normalisation of its observations")
        name, content = "table-{}.json", json.dumps(rule.document(), separators=(",", ":")).encode()
    elif isinstance(rule, OnnxRule):
        name, content = "network-{}.onnx", rule.content
    else:
        from mo_lss.policies.trained.torch_rules import to_onnx

        libraries()  # names the extra if it is missing
        try:
            content = to_onnx(rule, policy.readers, policy.speller, batched=rule is policy.rule)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0][:200].rstrip(".")
            raise InputError(f"torch cannot export it to ONNX ({cause})") from error
        name = "network-{}.onnx"
    return name.format(hashlib.sha256(content).hexdigest()[:12]), content
