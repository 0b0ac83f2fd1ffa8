import argparse
import importlib.util
import os
import random
import socket
import subprocess
import sys
from collections import defaultdict
from functools import partial

import numpy as np
import pytest

from mo_lss.objects.describing import fingerprint

AGENT = """
import argparse, collections, dataclasses, enum, functools, pathlib, random, re, typing
import numpy as np

SCALE, CALLS, size = 2, [], 1
T = typing.TypeVar("T")

class Mode(enum.Enum):
    GREEDY = 1

class Pair(typing.NamedTuple):
    low: int
    high: int = 3

@dataclasses.dataclass(frozen=True, order=True, slots=True)
class Config:
    rate: float = 0.5
    names: list[str] = dataclasses.field(default_factory=list)

@functools.cache
def bonus(x: int = 4) -> int:
    return sum([k for k in range(x)])

class Agent(typing.Generic[T]):
    made: int = 0

    def __init__(self):
        self.size, self.rng = 3, random.Random()
        self.parts = [Config(), Pair(1), Mode.GREEDY, pathlib.Path("a"), re.compile("b+")]
        self.table = {name: np.ones(2) for name in {"north", "south", "east", "west"}}
        self.more = argparse.Namespace(seen={"x", "y", None}, last=collections.deque([1], 5))
        self.pick = functools.partial(max, key=lambda x: -x), np.tanh, lambda x: x + 1

    @property
    def label(self):
        return f"{self.size:>{SCALE}} {'a'!r}"

    def __call__(self, observation):
        Agent.made += 1
        CALLS.append(observation)
        return SCALE * self.size + bonus() + self.rng.random()
"""


@pytest.fixture
def agent(tmp_path, monkeypatch):
    def load(text=AGENT):
        name = f"agent{len(list(tmp_path.glob('*.py')))}"
        (path := tmp_path / f"{name}.py").write_text(text)
        spec = importlib.util.spec_from_file_location(name, path)
        monkeypatch.setitem(sys.modules, name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.Agent()

    return load


def test_use_comments_and_layout_do_not_matter(agent):
    used = agent()
    before = fingerprint(used)
    used(0)
    assert fingerprint(used) == before
    assert before.undescribed == ()
    tidied = AGENT.replace("Agent.made += 1", '"""Acts."""\n        Agent.made += (1)  # counts')
    assert fingerprint(agent(tidied.replace("[], 1", "[], 9"))) == before


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 2, []", "= 3, []"),
        ("x: int = 4", "x: int = 5"),
        ("range(x)", "range(x + 1)"),
        ("rate: float = 0.5", "rate: float = 0.6"),
        ("GREEDY = 1", "GREEDY = 2"),
        ("return SCALE *", "return SCALE +"),
    ],
)
def test_code_defaults_and_variables_matter(agent, old, new):
    assert fingerprint(agent(AGENT.replace(old, new))) != fingerprint(agent())


def test_a_counter_that_is_read_matters(agent):
    used = agent(AGENT.replace("return SCALE *", "return Agent.made *"))
    before = fingerprint(used)
    used(0)
    assert fingerprint(used) != before


def test_it_is_the_same_in_every_process(agent, tmp_path):
    expected = fingerprint(agent()).digest
    code = "import agent0, mo_lss.objects.describing as d; print(d.fingerprint(agent0.Agent())[0])"
    for seed in "12":
        run = partial(subprocess.run, cwd=tmp_path, capture_output=True, text=True, check=True)
        done = run([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed})
        assert done.stdout.strip() == expected


def closure(x):
    return lambda: x


def table(last):
    return defaultdict(list, {(k, k): np.array([k, last if k == 99 else 0.0]) for k in range(100)})


def nested(value):
    for _ in range(2000):
        value = argparse.Namespace(link=value)
    return value


@pytest.mark.parametrize(
    "make", [closure, table, nested, lambda x: partial(max, x), lambda x: {frozenset([x]): None}]
)
def test_data_counts_wherever_it_is_held(make):
    assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))
    assert fingerprint(make(1)).undescribed == ()


def test_lambdas_on_one_line_are_told_apart():
    functions = [lambda x: x + 1, lambda x: x - 1, lambda: 1, lambda: 2, lambda: lambda: 3]
    functions.append(functions[-1]())
    assert len(set(map(fingerprint, functions))) == len(functions)
    assert not any(fingerprint(function).undescribed for function in functions)


def test_a_network_counts_by_its_weights():
    torch = pytest.importorskip("torch")
    one, other = (torch.nn.Sequential(torch.nn.Linear(3, 2), torch.nn.Tanh()) for _ in range(2))
    assert fingerprint(one) != fingerprint(other)
    other.load_state_dict(one.state_dict())
    assert fingerprint(one) == fingerprint(other) == (fingerprint(one).digest, ())


def test_generators_positions_do_not_matter():
    def noise(seed):
        return [random.Random(seed), np.random.default_rng(seed), np.random.RandomState(seed).rand]

    assert fingerprint(noise(1)) == fingerprint(noise(2))


def test_what_cannot_be_seen_is_named():
    with socket.socket() as unconnected:
        held = [unconnected, iter([1]), eval("lambda: 1")]
        assert fingerprint(held).undescribed == (
            "socket",
            "list_iterator",
            "the source of <lambda>",
        )
