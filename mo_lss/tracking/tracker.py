"""`mo_lss.Tracker`: certifying, saving and logging a training's checkpoints.

A training takes hours and an evaluation seconds. So a mistake in the arguments is refused when the
tracker is made, and whatever fails later only warns.
"""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mo_lss.api.certify import certify
from mo_lss.api.given import preferences
from mo_lss.api.signatures import check_keywords
from mo_lss.arguments import MAX_TRAINING_STEPS, checked_alpha, checked_seed, whole_number
from mo_lss.errors import CertificationWarning, InputError, ResultFileError
from mo_lss.files import PathLike
from mo_lss.objects.generators import undisturbed
from mo_lss.objects.snapshots import Snapshot
from mo_lss.policies.adapters.training import copies_of
from mo_lss.results.reading import load
from mo_lss.results.result import Result
from mo_lss.search.settings import MAX_RUNS
from mo_lss.simulation.interrupts import sigterm_as_ctrl_c
from mo_lss.targets.foreign import innermost
from mo_lss.targets.options import TARGET_OPTIONS
from mo_lss.targets.resolving import resolve
from mo_lss.targets.spec import TargetSpec
from mo_lss.targets.target import Spares, Target
from mo_lss.tracking.folders import Folder
from mo_lss.tracking.loggers import loggers_of
from mo_lss.tracking.wrappers import tracked

#: The runs of each policy, as in morl-baselines. `certify`'s default would outlast a training.
DEFAULT_RUNS = 5
_BUDGETS = ("runs", "total_runs", "precision", "time_limit")
#: The keywords of `certify` that are about one evaluation, and so cannot be fixed for all.
_NOT_FOR_ALL = ("training_steps", "checkpoint", "claims", "episodes")
_OWN_ENVIRONMENT = "give the Tracker an id, or a function that makes a new environment"


@contextmanager
def _warning_of_failure(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        message = f"{what} failed, and the training goes on: {cause}"
        warnings.warn(message, CertificationWarning, stacklevel=4)


def _is_settled(target: Target) -> bool:
    """Whether it stays the same problem. A user's own objects may change, and their bounds too."""
    return target.kind != "object" and (target.stock or target.model is not None)


class Tracker:
    """Certifies the checkpoints of one training, saves each in a folder, and logs it.

    The training goes on exactly as it would have, random numbers included. An evaluation or a
    logger that fails only warns. Each checkpoint gets fresh runs, and its intervals hold by
    themselves: not together with those of the others.

    Args:
        target: What to evaluate on, as for `certify`: best an id, or a function that makes an
            environment. Never give the environment that is being trained in.
        folder: For a result file of each checkpoint. Several methods and seeds can share one, and
            a training that is restarted goes on in it.
        log: A W&B run, a TensorBoard writer, a function that takes `result.logs()`, or a list.
        **options: Those of `certify`, such as `weights`, `gamma`, `name` and `training_seed`. By
            default each policy gets 5 runs, in this process. Without a `training_seed`, the
            training gets a random number in its place, which it keeps in this folder.
    """

    def __init__(self, target: Any, folder: PathLike, *, log: Any = None, **options: Any) -> None:
        check_keywords(certify, options)
        if refused := options.keys() & set(_NOT_FOR_ALL):
            raise InputError(f"a Tracker takes no {min(refused)}, which is for one evaluation")
        options = {key: value for key, value in options.items() if value is not None}
        self._loggers, self._given = loggers_of(log), target
        self._target_options = {key: options.pop(key) for key in TARGET_OPTIONS if key in options}
        self._seed = checked_seed(options.pop("seed", 0))
        self._exports = options.pop("save_policies", None)
        if options.keys().isdisjoint(_BUDGETS):
            options["runs"] = DEFAULT_RUNS
        if "scheduler" not in options:
            options.setdefault("workers", 1)
        with undisturbed():
            self._target = resolve(target, **self._target_options)
            options["weights"] = preferences(options.get("weights"), self._target)
            if self._target.shared and Snapshot({"env": self._target.make_env()}).has_tied_env:
                raise InputError(
                    f"{self._target.name} holds a simulator that cannot be put back after an "
                    f"evaluation: {_OWN_ENVIRONMENT}"
                )
        if self._target.stock and _is_settled(self._target):
            self._target = replace(self._target, spares=Spares())
        if "alpha" in options:
            checked_alpha(options["alpha"])
        if "runs" in options:
            whole_number("runs", options["runs"], 1, MAX_RUNS)
        if (seed := options.get("training_seed")) is not None:
            seed = checked_seed(seed, "the training seed")
        self._folder = Folder(folder, str(options.get("name") or "policies"), seed)
        self._options = options | {"training_seed": self._folder.seed}
        self._check_earlier_results()
        self._steps: int | None = None
        self._is_busy = False
        self._process = os.getpid()

    def _check_earlier_results(self) -> None:
        """Files of this training will be replaced, so they must not be another problem's."""
        if not self._folder.earlier:
            return
        path = self._folder.file(self._folder.earlier[-1])
        try:
            theirs = TargetSpec.from_record(load(path).target)
        except ResultFileError as error:
            warnings.warn(str(error), CertificationWarning, stacklevel=3)
            return
        if difference := theirs.difference(self._target.spec):
            raise InputError(f"{path} is for a target with {difference}: use another folder")

    def _current_target(self) -> Target:
        if not _is_settled(self._target):
            self._target = resolve(self._given, **self._target_options)
        return self._target

    def _certified(self, policies: Any, step: int) -> Result:
        # A training may react to a result. Its later policies then depend on these runs, so no
        # two checkpoints may share any.
        words = np.random.SeedSequence([self._seed, self._folder.seed, step]).generate_state(2)
        options: dict[str, Any] = self._options | {"seed": int(words.view(np.uint64)[0] >> 1)}
        if self._exports is not None:
            Path(self._exports).mkdir(parents=True, exist_ok=True)
            options["save_policies"] = Path(self._exports, self._folder.file(step).stem)
        return certify(self._current_target(), policies, training_steps=step, **options)

    @contextmanager
    def _not_counting(self) -> Iterator[None]:
        """A policy that plans may step the training's environment."""
        self._is_busy = True
        try:
            yield
        finally:
            self._is_busy = False

    def _evaluate(self, get_policies: Callable[[], Any], step: int) -> Result | None:
        result = None
        with self._not_counting(), sigterm_as_ctrl_c(then_terminate=True), undisturbed():
            with _warning_of_failure(f"the evaluation at step {step:,}"):
                result = self._certified(get_policies(), step)
            if result is None:
                return None
            with _warning_of_failure(f"saving the evaluation at step {step:,}"):
                result.save(self._folder.file(step))
            for logger in self._loggers:
                with _warning_of_failure(f"logging the evaluation at step {step:,}"):
                    logger(result)
        if result.method.get("interrupted"):
            raise KeyboardInterrupt
        return result

    def evaluate(self, policies: Any, step: int) -> Result | None:
        """Certify, save and log the policies after `step` training steps.

        It returns the result, or None after a warning if there is none. An earlier result of
        that step is replaced. After Ctrl-C, what is certified so far is saved, and the
        KeyboardInterrupt is passed on.
        """
        return self._evaluate(
            lambda: policies, whole_number("the step", step, 0, MAX_TRAINING_STEPS)
        )

    def wrap(
        self, env: Any, get_policies: Callable[[], Any], *, every: int, start: int | None = None
    ) -> Any:
        """The environment to train in. Every so many steps, it evaluates `get_policies()`.

        Args:
            env: A Gymnasium environment, or a vector environment of Gymnasium or
                Stable-Baselines3. The steps of all that one tracker wraps are added up.
            get_policies: Takes no arguments, and gives what `certify` takes, such as the agent.
            every: The steps between evaluations.
            start: The steps that the agent has been trained for already. By default those of its
                last checkpoint in the folder, or 0.
        """
        every = whole_number("every", every, 1, MAX_TRAINING_STEPS)
        try:
            inspect.signature(getattr(get_policies, "forward", get_policies)).bind()
        except (TypeError, ValueError):
            raise InputError("get_policies takes no arguments, as in `lambda: agent`") from None
        wrapped = tracked(env, lambda steps: self._count(steps, every, get_policies))
        if self._target.shared:
            played = innermost(self._target.make_env())
            if any(innermost(member) is played for member in copies_of(env)):
                raise InputError(f"evaluating would disturb this environment: {_OWN_ENVIRONMENT}")
        if start is not None or self._steps is None:
            self._steps = self._first_step(start)
        return wrapped

    def _first_step(self, start: int | None) -> int:
        last = max(self._folder.earlier, default=0)
        step = last if start is None else whole_number("start", start, 0, MAX_TRAINING_STEPS)
        if start is None and last:
            message = f"steps are counted on from this training's last checkpoint, at {last:,}; "
            message += "if the agent starts elsewhere, give start="
            warnings.warn(message, CertificationWarning, stacklevel=3)
        elif step < last:
            message = f"the folder has checkpoints of this training up to step {last:,}, which "
            message += "count in curves and tables until they are replaced or deleted"
            warnings.warn(message, CertificationWarning, stacklevel=3)
        return step

    def _count(self, steps: int, every: int, get_policies: Callable[[], Any]) -> None:
        if self._is_busy:
            return
        before = self._steps or 0
        self._steps = before + steps
        if self._steps // every == before // every:
            return
        if os.getpid() != self._process:
            message = "nothing is evaluated in a worker process, whose copy of the agent does not "
            message += "learn: wrap the vector environment, and not its members"
            warnings.warn(message, CertificationWarning, stacklevel=2)
            return
        self._evaluate(get_policies, self._steps)
