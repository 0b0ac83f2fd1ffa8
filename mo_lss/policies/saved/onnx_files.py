"""Reading an ONNX file as data: standard operators only, and no file outside its folder."""

from __future__ import annotations

import graphlib
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mo_lss.errors import InputError

MAX_BYTES = 2**30  # of a model together with its data files

#: The domains of the operators that ONNX itself defines.
_STANDARD = ("", "ai.onnx", "ai.onnx.ml")
#: In these domains onnxruntime has operators of its own, which would win over a model's function.
_RESERVED = ("ai.onnx", "com.microsoft", "com.ms", "org.pytorch")
#: How the names of the operators that draw random numbers start.
_RANDOM = ("Bernoulli", "Multinomial", "Random")
#: How pickles and zip archives start.
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"PK")


def libraries() -> tuple[Any, Any]:
    """The modules onnx and onnxruntime."""
    try:
        import onnx
        import onnxruntime
    except ImportError as error:
        raise InputError(f"ONNX files need {error.name}: pip install 'mo-lss[onnx]'") from None
    return onnx, onnxruntime


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The content of a regular file."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is {'not a file' if path.exists() else 'missing'}")
        if path.stat().st_size > limit:
            raise InputError(f"{path} takes a policy past the limit of {MAX_BYTES / 2**30:g} GiB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def vetted_model(content: bytes, path: Path) -> tuple[Any, str | None]:
    """The model with all its weights inside it, and the SHA-256 of the data files that it named."""
    model = libraries()[0].ModelProto()  # first, since it names the extra if that is missing
    from google.protobuf.message import DecodeError

    try:
        model.ParseFromString(content)
    except (DecodeError, RecursionError):
        model.Clear()
    if not model.graph.output:
        if content.startswith(_PICKLES):
            raise InputError(
                f"{path} is a pickle or a zip archive, as torch.save writes, and is never opened: "
                f"export the network with torch.onnx.export"
            )
        raise InputError(f"{path} is not an ONNX model, or is damaged")
    _check_operators(model, path)
    return model, _take_in_data(model, path, MAX_BYTES - len(content))


def _parts(message: Any, kind: str) -> Iterator[Any]:
    """Every part of this kind, in subgraphs, functions and attributes too."""
    stack = [message]
    while stack:
        message = stack.pop()
        if kind == message.DESCRIPTOR.name:
            yield message
        if message.DESCRIPTOR.name not in ("TensorProto", "ValueInfoProto"):
            for field, value in message.ListFields():
                if field.message_type:
                    stack += [value] if hasattr(value, "ListFields") else value


def _check_operators(model: Any, path: Path) -> None:
    onnx, _ = libraries()
    calls: dict[tuple[str, str], set[tuple[str, str]]] = {}
    for function in model.functions:
        if function.domain and not str(function.domain).startswith(_RESERVED):
            called = {(node.domain, node.op_type) for node in _parts(function, "NodeProto")}
            calls.setdefault((function.domain, function.name), set()).update(called)
    try:
        graphlib.TopologicalSorter(calls).prepare()
    except graphlib.CycleError:
        raise InputError(f"{path} has a function that calls itself") from None
    for node in _parts(model, "NodeProto"):
        domain, name = node.domain, str(node.op_type)
        if (domain, name) in calls:
            continue
        if domain not in _STANDARD or not onnx.defs.has(
            name, "" if domain == "ai.onnx" else domain
        ):
            raise InputError(
                f"{path} uses the custom operator {f'{domain}.{name}'.lstrip('.')[:80]!r}; only "
                f"standard ONNX operators are run"
            )
        if name.startswith(_RANDOM) or (name == "Dropout" and _may_drop(node, model.graph)):
            raise InputError(
                f"{path} draws random numbers itself ({name}), which mo-lss cannot seed: export it "
                f"in evaluation mode, and take noise as the input normal_noise or uniform_noise"
            )


def _may_drop(node: Any, graph: Any) -> bool:
    """Dropout does nothing unless its third input, `training_mode`, is true."""
    if len(node.input) < 3 or not node.input[2]:
        return False
    values = [tensor for tensor in graph.initializer if tensor.name == node.input[2]]
    constants = [x for x in graph.node if x.op_type == "Constant" and node.input[2] in x.output]
    values += [attribute.t for constant in constants for attribute in constant.attribute]
    off = values and all(x.raw_data == b"\0" or list(x.int32_data) == [0] for x in values)
    return not (off and node in graph.node)


def _take_in_data(model: Any, path: Path, room: int) -> str | None:
    """Large models keep their weights in files beside them. onnxruntime is never told of those."""
    files: dict[str, bytes] = {}
    taken = 0
    for tensor in _parts(model, "TensorProto"):
        if tensor.data_location != tensor.EXTERNAL:
            del tensor.external_data[:]
            continue
        where = {entry.key: str(entry.value) for entry in tensor.external_data}
        location = where.get("location", "")
        if location not in files:
            unread = room - sum(map(len, files.values()))
            files[location] = read_bytes(_beside(path, location), unread)
        content = files[location]
        try:
            start = int(where.get("offset", 0))
            end = start + int(where["length"]) if "length" in where else len(content)
        except ValueError:
            start = end = -1
        taken += end - start
        if not 0 <= start <= end <= len(content) or taken > room:
            raise InputError(f"{path} does not match its data file {location}, or one is damaged")
        del tensor.external_data[:]
        tensor.data_location, tensor.raw_data = tensor.DEFAULT, content[start:end]
    if not files:
        return None
    return hashlib.sha256(b"".join(files[name] for name in sorted(files))).hexdigest()


def _beside(path: Path, location: str) -> Path:
    try:
        file = (path.parent / location).resolve()
        if not Path(location).is_absolute() and file.is_relative_to(path.parent.resolve()):
            return file
    except (OSError, ValueError, RuntimeError):
        pass
    raise InputError(f"{path} names the data file {location[:80]!r}, which is not in its folder")
