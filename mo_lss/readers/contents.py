"""What a file holds, told by its content: NumPy's arrays, JSON or text. Nothing is unpickled."""

from __future__ import annotations

import io
import math
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.files import PathLike
from mo_lss_envs.text import decoded, parsed_json, read_bytes

MAX_BYTES = 32 * 2**20
MAX_DEPTH = 32
MAX_RUNS = 1000

_NO_PICKLES = "which is never loaded, as it can run code: save plain numbers with numpy.save"
_UNREAD = {
    rb"\x80[\x02-\x05]": f"a pickle, {_NO_PICKLES}",
    rb"PAR1|ARROW1|\x89HDF|\xd0\xcf\x11\xe0": "in a format that is not read: save it as CSV",
    rb"\x1f\x8b|\xfd7zXZ|BZh[1-9]1AY": "compressed: unpack it first",
}


def is_result(content: object) -> bool:
    """Whether parsed JSON is one of mo-lss's own result files."""
    return isinstance(content, dict) and type(content.get("format")) is int


def with_origin(origin: object, error: InputError) -> InputError:
    """The error, after the name of its source: `runs.csv, line 7: …` or `runs.csv: …`."""
    names_a_place = re.match(r"line |row |returns\[", str(error))
    return InputError(f"{origin}{',' if names_a_place else ':'} {error}")


@dataclass(frozen=True)
class Stored:
    """A file and its content: text, an array, arrays by name, or parsed JSON."""

    path: PathLike
    content: Any

    @property
    def is_result(self) -> bool:
        """Whether it is one of mo-lss's own result files."""
        return is_result(self.content)


def _array(data: bytes) -> np.ndarray:
    """The array in the content of an .npy file. Its header is checked before memory is taken."""
    file, npy = io.BytesIO(data), np.lib.format
    header = (
        npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError(
            f"it holds Python objects in a pickle, {_NO_PICKLES}, or runs of different lengths "
            f"with numpy.savez"
        )
    if math.prod(shape) * max(dtype.itemsize, 1) > len(data) - file.tell():
        raise ValueError("it is cut short")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _arrays(data: bytes, limit: int) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if any(member.filename.endswith(".pkl") for member in members):
            raise InputError(f"it holds a pickle, {_NO_PICKLES}")
        if not all(member.filename.endswith(".npy") for member in members):
            raise InputError("it is no .npz file: save a workbook as CSV, and unpack an archive")
        if len(members) > MAX_RUNS or sum(member.file_size for member in members) > limit:
            raise InputError(
                f"it is past the limit of {MAX_RUNS:,} arrays and {limit / 2**20:g} MiB unpacked"
            )
        return {m.filename[:-4]: _array(archive.open(m).read(m.file_size)) for m in members}


def arrays_or_text(path: PathLike, limit: int) -> np.ndarray | dict[str, np.ndarray] | str:
    """The content of a file of at most `limit` bytes, whatever its suffix."""
    data = read_bytes(path, limit)
    for start, what in _UNREAD.items():
        if re.match(start, data):
            raise InputError(f"{path} is {what}")
    try:
        if data.startswith(b"\x93NUMPY"):
            return _array(data)
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return _arrays(data, limit)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        *(ValueError, TypeError, EOFError, OSError, RuntimeError, OverflowError),
        *(SyntaxError, TokenError, zipfile.BadZipFile, zlib.error),
    ) as error:
        raise InputError(f"{path} is damaged: {' '.join(str(error).split())[:100]}") from None
    # Only names can lie outside ASCII, so a wrong guess at the code page changes no number.
    text = decoded(data, path, "cp1252")
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text


def load(path: PathLike, limit: int = MAX_BYTES) -> Stored:
    """Read a file of at most `limit` bytes, and parse it if it is JSON."""
    text = arrays_or_text(path, limit)
    if not isinstance(text, str):
        return Stored(path, text)
    # A table's title may begin with a bracket too, as in "[2024] fronts".
    is_json = re.match(r'\s*(\{\s*["}]|\[\s*[\[{])', text) or (
        Path(path).suffix.lower() == ".json" and re.search(r"(?m)^ *[\[{]", text[:2000])
    )
    return Stored(path, parsed_json(text, path, MAX_DEPTH) if is_json else text)
