"""Episodes that were recorded elsewhere: from a file, a data frame or arrays to a `Recording`."""

from mo_lss.readers.episodes.recording import Recording, read_episodes

__all__ = ["Recording", "read_episodes"]
