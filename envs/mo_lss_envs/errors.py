"""The exceptions that a user's mistake raises."""


class InputError(ValueError):
    """Something that the user gave cannot be used. The message is one line and names the cause."""


class ModelError(InputError):
    """A model, a map or a model file is wrong."""
