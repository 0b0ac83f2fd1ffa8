"""The exceptions and the warning of mo-lss."""

import inspect
import warnings
from typing import Any

from mo_lss_envs.errors import InputError

__all__ = ["CertificationWarning", "InputError", "OutOfTime", "ResultFileError", "SimulationError"]


class ResultFileError(InputError):
    """A result file or a checkpoint is damaged, foreign or too new."""


class CheckpointError(ResultFileError):
    """A checkpoint cannot be resumed."""


class SimulationError(InputError):
    """An environment or a policy did something that no certificate could cover.

    Attributes:
        result: What had been sampled for certification by then, as a `Result` with the guarantee
            `"none"`; or None if nothing had.
    """

    result: Any = None
    #: The same while it is being handed up: a Sample, and then a Certificate.
    sampled: Any = None


class CertificationWarning(UserWarning):
    """The result is valid, but may not say what the user expects. It is also kept in the notes."""


class OutOfTime(BaseException):
    """The time limit has passed. As with Ctrl-C, users' `except Exception` does not catch it."""


class CutOff(OutOfTime):
    """It has passed, and work that did not end by itself was ended from outside.

    Attributes:
        episode: Which one was being played, if that is known.
    """

    episode: str | None = None


def warn_caller(*messages: str) -> None:
    """Give a CertificationWarning for each, which points to the line that called mo-lss."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("mo_lss."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, CertificationWarning, stacklevel=level)
