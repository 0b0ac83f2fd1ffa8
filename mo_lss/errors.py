"""The exceptions and the warning of mo-lss."""

from mo_lss_envs.errors import InputError

__all__ = ["CertificationWarning", "InputError", "ResultFileError", "SimulationError"]


class ResultFileError(InputError):
    """A result file or a checkpoint is damaged, foreign or too new."""


class SimulationError(InputError):
    """An environment or a policy did something that no certificate could cover."""


class CertificationWarning(UserWarning):
    """The result is valid, but may not say what the user expects. It is also kept in the notes."""
