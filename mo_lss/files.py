"""Writing files so that a failure loses nothing."""

from __future__ import annotations

import os
import shutil
import uuid
from pathlib import Path

from mo_lss.errors import InputError

PathLike = str | os.PathLike[str]


def _scratch(beside: Path) -> Path:
    return beside.with_name(f".{uuid.uuid4().hex[:16]}.tmp")


def _is_stream(path: PathLike) -> bool:
    """Whether `path` is a device or a pipe, which must be written to and never replaced."""
    return Path(path).is_char_device() or Path(path).is_fifo()


def check_writable(path: PathLike) -> None:
    """Refuse now, before any work, a path that `write_atomically` would fail on."""
    try:
        real = Path(path).resolve()
        if real.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not real.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {Path(path).parent}")
        if real.exists() and not os.access(real, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        if not _is_stream(path):
            probe = _scratch(real)
            probe.touch()
            probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace the file at `path` in one step, or leave it as it was. Text is written as UTF-8."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    check_writable(path)
    real = Path(path).resolve()
    scratch = _scratch(real)
    try:
        if _is_stream(path):
            Path(path).write_bytes(data)
            return
        with scratch.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if real.exists():
            shutil.copymode(real, scratch)
        scratch.replace(real)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()
