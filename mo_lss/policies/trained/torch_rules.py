"""Rules that are torch functions of frozen networks, and their export to ONNX.

This module imports torch, so it is imported only once a network has been handed over.
"""

from __future__ import annotations

import copy
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mo_lss.policies.trained import rules
from mo_lss.policies.trained.rules import Input, digest_of, is_stock
from mo_lss.policies.trained.spelling import Clip, EachRow, Normalise, Reader, Speller

OPSET = 17
LIBRARIES = ("torch", "morl_baselines", "stable_baselines3", "sb3_contrib")
#: Where the libraries keep layers that they wrote themselves. The classes of `torch.jit`,
#: `torch.fx` and `torch.export` are torch's too, but run code that was compiled from a user's.
_LAYER_PACKAGES = (
    "torch.nn.",
    "torch.ao.nn.",
    "morl_baselines.",
    "stable_baselines3.",
    "sb3_contrib.",
)
#: The layers of torch that draw random numbers even in evaluation mode.
_RANDOM_LAYERS = (nn.FractionalMaxPool2d, nn.FractionalMaxPool3d)
_ACTIVATIONS = {nn.ReLU: torch.relu, nn.Tanh: torch.tanh, nn.Sigmoid: torch.sigmoid}


class _CopyingResults(torch.overrides.TorchFunctionMode):
    """Lets `deepcopy` copy tensors that were computed, which it otherwise refuses."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is Tensor.__deepcopy__ and not args[0].is_leaf:
            return args[0].detach().clone()
        return func(*args, **(kwargs or {}))


def frozen(module: nn.Module) -> nn.Module:
    """A copy on the CPU, in evaluation mode (so with dropout off), without its optimisers."""
    attributes = (x for layer in module.modules() for x in vars(layer).values())
    left_out = [x for x in attributes if isinstance(x, torch.optim.Optimizer)]
    left_out += [x.grad for x in module.parameters() if x.grad is not None]
    with torch.no_grad(), _CopyingResults():
        module = copy.deepcopy(module, dict.fromkeys(map(id, left_out)))
    module.cpu().eval()
    for parameter in module.parameters():  # a TorchScript module has no `requires_grad_`
        parameter.requires_grad_(False)
    for layer in module.modules():
        if type(layer) is nn.Sequential and _is_plain(layer):
            layer.forward = partial(_chain, [_shortcut(part) for part in layer])
    return module


def _is_plain(layer: nn.Module) -> bool:
    """Whether a layer, apart from the layers in it, is known to draw no random number.

    A network of such layers is declared deterministic, so a few equal runs make its value exact.
    A user's code may draw rarely enough to pass those, so no layer that runs any is plain.
    """
    # A parametrisation puts a class of torch's in front of the user's, so every base counts.
    kinds = [kind for kind in type(layer).__mro__ if issubclass(kind, nn.Module)]
    if not all(kind.__module__.startswith(_LAYER_PACKAGES) for kind in kinds):
        return False
    if isinstance(layer, _RANDOM_LAYERS) or layer._forward_hooks or layer._forward_pre_hooks:
        return False
    activation = vars(layer).get("activation")  # a transformer's layer takes any function
    if callable(activation) and not is_stock(activation, LIBRARIES):
        return False
    forward = vars(layer).get("forward")
    return forward is None or getattr(forward, "func", None) is _chain


def _shortcut(layer: nn.Module) -> Callable[[Tensor], Tensor]:
    """A layer as a bare function, since calling a module costs as much as a small layer's work."""
    if not _is_plain(layer):
        return layer
    if type(layer) is nn.Linear:
        return partial(nn.functional.linear, weight=layer.weight, bias=layer.bias)
    return _ACTIVATIONS.get(type(layer), layer)


def _chain(steps: Sequence[Callable[[Tensor], Tensor]], values: Tensor) -> Tensor:
    for step in steps:
        values = step(values)
    return values


def _layers(part: Any) -> Iterator[nn.Module]:
    if isinstance(part, nn.Module):
        yield from part.modules()
    elif isinstance(part, partial):
        yield from _layers([part.func, *part.args])
    elif isinstance(part, list | tuple):
        for inner in part:
            yield from _layers(inner)


def tensor(values: Any) -> Tensor:
    """A float32 copy on the CPU of a tensor or an array."""
    if isinstance(values, Tensor):
        return values.detach().cpu().float().clone()
    return torch.from_numpy(np.array(values, np.float32))


class TorchRule:
    """A function of tensors, with frozen networks bound to it by `functools.partial`."""

    def __init__(
        self, function: Callable[..., Any], inputs: Sequence[Input], *, pure: bool = True
    ) -> None:
        self.function, self.inputs = function, tuple(inputs)
        self.pure = pure and all(map(_is_plain, _layers(function)))

    def __call__(self, inputs: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        if not self.pure:  # a user's layer may write to its input
            inputs = [rows.copy() for rows in inputs]
        outputs = self.function(*map(torch.from_numpy, inputs))
        if isinstance(outputs, tuple):
            return [x.numpy(force=True) for x in outputs]
        return [outputs.numpy(force=True)]

    @cached_property
    def digest(self) -> str:
        return digest_of(self.function)


def draw(logits: Tensor, uniform: Tensor) -> Tensor:
    """Scores whose largest is a draw from the softmax of `logits`: the Gumbel-max trick."""
    return logits - torch.log(-torch.log(uniform))


class _Whole(nn.Module):
    """A rule together with what its policy does to observations and actions."""

    def __init__(self, rule: TorchRule, readers: Sequence[Reader], speller: Speller) -> None:
        super().__init__()
        self.rule, self.speller = rule, speller
        observations = (x.name for x in rule.inputs if x.role == rules.OBSERVATION)
        self.readers = dict(zip(observations, readers, strict=True))

    def example(self, wanted: Input, rows: int) -> Tensor:
        reader = self.readers.get(wanted.name)
        if reader and reader.transforms:
            return torch.zeros(rows, *reader.shape, dtype=torch.float64)
        values = np.full((rows, *wanted.shape), 0 if reader else 0.5)
        return torch.from_numpy(values.astype(wanted.dtype))

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        outputs = self.rule.function(*map(self._transformed, self.rule.inputs, inputs))
        action, *states = outputs if isinstance(outputs, tuple) else (outputs,)
        if not self.speller.actions.count:
            low, high = self.speller.low, self.speller.high
            action = action.float().reshape(-1, len(low)).clamp(tensor(low), tensor(high))
        return (action, *states)

    def _transformed(self, wanted: Input, values: Tensor) -> Tensor:
        reader = self.readers.get(wanted.name)
        for step in reader.transforms if reader else ():
            if isinstance(step, Normalise):
                mean, deviation = torch.tensor(step.mean), torch.tensor(step.deviation)
                values = ((values.double() - mean.double()) / deviation.double()).float()
                continue
            # Assume that a user's function clips. If it does not, the export's check will fail.
            clip = Clip.like(step.function, wanted.shape) if isinstance(step, EachRow) else step
            values = values.clamp(tensor(clip.low), tensor(clip.high))
        return values


def to_onnx(
    rule: TorchRule, readers: Sequence[Reader], speller: Speller, *, batched: bool
) -> bytes:
    """An ONNX model from raw observations to actions, with the names in docs/baselines.md."""
    whole, file = _Whole(rule, readers, speller), io.BytesIO()
    inputs = [x.name for x in rule.inputs]
    outputs = ["action", *(f"next_{x.name}" for x in rule.inputs if x.role == rules.STATE)]
    rows = 3 if batched else 1  # an exporter takes an axis of length 1 to be fixed
    examples = tuple(whole.example(wanted, rows) for wanted in rule.inputs)
    export = partial(torch.onnx.export, whole, examples, input_names=inputs, output_names=outputs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # tracing warns a lot, and the export is checked anyway
        try:
            axes = {name: {0: "episodes"} for name in inputs + outputs} if batched else None
            export(f=file, dynamic_axes=axes, opset_version=OPSET, dynamo=False)
        except Exception:
            # That exporter is deprecated, but quick. Its successor needs one more package.
            if find_spec("onnxscript") is None:
                raise
            shapes = (tuple({0: torch.export.Dim.DYNAMIC} for _ in inputs),) if batched else None
            program = export(dynamic_shapes=shapes, dynamo=True, verbose=False)
            return bytes(program.model_proto.SerializeToString())
    return file.getvalue()
