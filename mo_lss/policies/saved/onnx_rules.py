"""An ONNX model as a decision rule. The names of its inputs say what each one is."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies.saved.onnx_files import libraries
from mo_lss.policies.trained import rules
from mo_lss.policies.trained.rules import Input

MAX_INPUT_SIZE = 2**24  # numbers in one input, for one episode
_NUMBERS = ("FLOAT", "DOUBLE", "FLOAT16", "BOOL", "INT8", "INT16", "INT32", "INT64", "UINT8")
#: Operators that pass on the values that they get.
_KEEP_VALUES = ("Identity", "Cast", "Reshape", "Flatten", "Squeeze", "Unsqueeze", "Transpose")

Shape = tuple[int | None, ...]


def _shape(value: Any) -> Shape:
    """With None for an axis whose length is left open."""
    return tuple(x.dim_value if x.dim_value > 0 else None for x in value.type.tensor_type.shape.dim)


def _successor(name: str, outputs: Collection[str]) -> str | None:
    """The output that holds an input's next value, which makes the input a state."""
    names = (f"next_{name}", f"{name.removesuffix('_in')}_out")
    return next((output for output in names if output in outputs), None)


def _ends_in_tanh(graph: Any, output: str) -> bool:
    makers = {name: node for node in graph.node for name in node.output}
    node = makers.pop(output, None)
    while node is not None and node.op_type in _KEEP_VALUES and node.input:
        node = makers.pop(node.input[0], None)
    return node is not None and node.op_type == "Tanh"


class OnnxRule:
    """Runs a vetted model in onnxruntime, on one thread.

    Attributes:
        content: The model's bytes.
        batched: Whether each input has an open axis for the episodes. If not, it takes one row.
        squashed: Whether the action comes straight from a tanh, and so lies in [−1, 1].
    """

    pure = True

    def __init__(self, model: Any, name: str, constants: Collection[str]) -> None:
        self.content = model.SerializeToString(deterministic=True)
        self._name = name
        graph = model.graph
        weights = {tensor.name for tensor in graph.initializer}  # old exports list them as inputs
        given = [value for value in graph.input if value.name not in weights]
        outputs = {value.name: _shape(value) for value in graph.output}
        self._shapes = [_shape(value) for value in given]
        self.batched = all(None in shape for shape in self._shapes)
        self.inputs = tuple(self._input(value, outputs, constants) for value in given)
        self._names = [x.name for x in self.inputs]
        #: The axis of each input that counts the episodes.
        self._axes = [shape.index(None) if self.batched else 0 for shape in self._shapes]

        states = [k for k, x in enumerate(self.inputs) if x.role == rules.STATE]
        successors = [_successor(self._names[k], outputs) for k in states]
        others = [output for output in outputs if output not in successors]
        if not others or not any(x.role == rules.OBSERVATION for x in self.inputs):
            raise InputError(
                f"{name} needs an input for the observation and an output for the action"
            )
        action = next((x for x in others if x in ("action", "actions")), others[0])
        self._outputs = [action, *successors]
        self.squashed = _ends_in_tanh(graph, action)
        seen = next(k for k, x in enumerate(self.inputs) if x.role == rules.OBSERVATION)
        axis = outputs[action].index(None) if self._axes[seen] and None in outputs[action] else 0
        self._output_axes = [axis, *(self._axes[k] for k in states)]
        #: Whether all arrays have the episodes first, and so pass as they are.
        self._plain = self.batched and all(
            shape[0] is None and None not in shape[1:] for shape in self._shapes
        )

    def _input(self, value: Any, outputs: Collection[str], constants: Collection[str]) -> Input:
        onnx, _ = libraries()
        name, kind, shape = str(value.name), value.type.tensor_type, list(_shape(value))
        known = [getattr(onnx.TensorProto, number) for number in _NUMBERS]
        if kind.elem_type not in known or not kind.HasField("shape"):
            raise InputError(f"{self._name}: the input {name!r} must be numbers of a stated shape")
        if self.batched:
            shape.remove(None)
        elif shape[:1] in ([1], [None]):
            del shape[0]
        row = tuple(length or 1 for length in shape)
        if math.prod(row) > MAX_INPUT_SIZE:
            raise InputError(
                f"{self._name}: the input {name!r} has over {MAX_INPUT_SIZE:,} numbers"
            )
        if name in rules.SUPPLIED:
            role = name
        elif _successor(name, outputs):
            role = rules.STATE
        else:
            role = rules.CONSTANT if name in (rules.WEIGHTS, *constants) else rules.OBSERVATION
        return Input(name, role, row, onnx.helper.tensor_dtype_to_np_dtype(kind.elem_type).name)

    def __getstate__(self) -> dict[str, object]:
        return {name: x for name, x in vars(self).items() if name != "_session"}

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @cached_property
    def _session(self) -> Any:
        _, runtime = libraries()
        runtime.disable_telemetry_events()
        options = runtime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4  # its errors are raised, and need not be printed too
        options.enable_cpu_mem_arena = False  # which would keep megabytes for each small model
        options.add_session_config_entry("session.load_model_format", "ONNX")
        providers = ["CPUExecutionProvider"]
        return runtime.InferenceSession(
            self.content, options, providers, read_config_from_model=False, enable_fallback=False
        )

    def __call__(self, inputs: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        if not self._plain:
            inputs = list(map(self._arranged, inputs, self._shapes, self._axes))
        try:
            outputs = self._session.run(self._outputs, dict(zip(self._names, inputs, strict=True)))
        except Exception as error:  # onnxruntime's errors have no common base
            raise InputError(f"{self._name} cannot be run: {_cause(error)}") from None
        if not all(type(x) is np.ndarray and x.dtype.kind in "biuf" for x in outputs):
            raise InputError(f"{self._name} must give arrays of numbers")
        if self._plain:
            return outputs
        if not self.batched:
            return [x[None] for x in outputs]
        pairs = zip(outputs, self._output_axes, strict=True)
        return [np.moveaxis(x, axis, 0) if axis < x.ndim else x for x, axis in pairs]

    def _arranged(self, rows: np.ndarray, shape: Shape, axis: int) -> np.ndarray:
        if self.batched:
            return np.ascontiguousarray(np.moveaxis(rows, 0, axis))
        return rows.reshape([length or 1 for length in shape])


def _cause(error: Exception) -> str:
    """onnxruntime's message on one line, without its code and its place in the C++ source."""
    text = re.sub(r"^\[ONNXRuntimeError\] : \d+ : \w+ : ", "", " ".join(str(error).split()))
    return re.sub(r"\S+\.(?:cc|h):\d+ (?:[^()]*\([^()]*\))?", "", text)[:300]
