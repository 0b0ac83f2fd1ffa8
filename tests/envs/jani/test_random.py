"""Seeded random expressions against a plain interpreter, and seeded mutations of good input."""

import json
import math
import operator
import random
import struct

import pytest
from envs.jani.toys import automaton, edge, errand, explore, free, jani, op, read, to, var

from mo_lss_envs import InputError, ModelError
from mo_lss_envs.stepping import Dynamics

PLAIN = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": lambda a, b: a % abs(b),
    "pow": math.pow,
    "min": min,
    "max": max,
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "trc": math.trunc,
    "sgn": lambda a: (a > 0) - (a < 0),
    "<": operator.lt,
    "≤": operator.le,
    ">": operator.gt,
    "≥": operator.ge,
    "=": operator.eq,
    "≠": operator.ne,
    "¬": operator.not_,
}


def is_real(e):
    if not isinstance(e, dict):
        return e == "r" or isinstance(e, float)
    if e["op"] in ("floor", "ceil", "trc", "sgn"):
        return False
    return e["op"] in ("/", "pow") or any(is_real(e[key]) for key in e if key not in ("op", "if"))


def interpret(e, values):
    """The value, or None if there is none."""
    if not isinstance(e, dict):
        return values[e] if isinstance(e, str) else e
    name, args = e["op"], [interpret(e[key], values) for key in e if key != "op"]
    if name in "∧∨⇒":
        if name == "⇒" and args[0] is not None:
            args[0] = not args[0]
        settling = name != "∧"
        return settling if settling in args else None if None in args else not settling
    if name == "ite":
        return None if args[0] is None else args[1] if args[0] else args[2]
    try:
        result = None if None in args else PLAIN[name](*args)
    except (ArithmeticError, ValueError):
        return None
    if result is None or isinstance(result, bool):
        return result
    if is_real(e):
        return float(result) if abs(result) <= 1e300 else None
    return result if abs(result) < 2**53 else None


def number(rng, depth):
    if depth == 0 or rng.random() < 0.1:
        return rng.choice(
            ["x", "x", "y", "y", "n", "r", rng.randint(-3, 3), rng.choice([0.5, -2.5])]
        )
    name = rng.choice([*list(PLAIN)[:13], "ite", "ite", "+", "*"])
    args = [number(rng, depth - 1) for _ in range(1 if name in list(PLAIN)[8:] else 2)]
    return op(name, *([truth(rng, depth - 1)] if name == "ite" else []), *args)


def truth(rng, depth):
    if depth == 0:
        return rng.choice(["b", "b", True, False])
    name = rng.choice([*"<≤>≥=≠¬∧∨⇒", "ite"])
    operand = number if name in "<≤>≥=≠" else truth
    return op(name, *(operand(rng, depth - 1) for _ in range({"¬": 1, "ite": 3}.get(name, 2))))


def bits(real):
    return struct.unpack("q", struct.pack("d", real + 0.0))[0]


def check_expressions(folder, seed, count, compiled):
    rng = random.Random(seed)
    expressions = [number(rng, rng.randint(1, 4)) for _ in range(count)]
    variables = [var("x", -4, 4), var("y", 0, 5), free("n", "int", 0), free("r", "real", 0)]
    variables += [free("b", "bool", False), var("on", 0, 1), free("out", "real", 0)]
    edges = [edge(op("=", "on", 1), to(out=expression)) for expression in expressions]
    edges.append(edge(True, to(on=op("-", 1, "on"))))
    edges.insert(0, edges.pop())  # first, so that looking for the end of a run stops there
    model = read(folder, jani(variables, automaton(*edges)))
    dynamics = Dynamics(model) if compiled else None
    outcomes = set()
    for _ in range(25):
        x, y, b = rng.randint(-4, 4), rng.randint(0, 5), rng.random() < 0.5
        n, r = rng.choice([0, -1, 7, 2**32, 1 - 2**53]), rng.choice([0.0, 0.1, -1.5, 3.0, 1e200])
        state = (x, y, n, bits(r), int(b), 1, 0, 0)
        for action, expression in enumerate(expressions, 1):
            expected = interpret(expression, {"x": x, "y": y, "n": n, "r": r, "b": b})
            try:
                found = (dynamics or model).branch(state, action, 0, 0.0)[1][6]
            except ModelError as error:
                found = None
                assert f"edge {action + 1} (" in str(error)
            assert found == (None if expected is None else bits(expected)), (expression, state)
            outcomes.add(found is None)
    assert outcomes == {True, False}


def test_compiled_expressions(tmp_path):
    check_expressions(tmp_path, 0, 30, compiled=True)


@pytest.mark.parametrize("seed", range(1, 11))
def test_generated_expressions(tmp_path, seed):
    check_expressions(tmp_path, seed, 100, compiled=False)


def test_the_number_of_actions_is_a_sound_and_tight_bound(tmp_path):
    rng = random.Random(1)

    def atom():
        return op(rng.choice("<≤>≥=≠"), rng.choice("xy"), rng.choice([*range(6), "x"]))

    for _ in range(40):
        guards = [op(rng.choice("∧∧∨"), atom(), atom()) for _ in range(8)]
        edges = [edge(guard, to()) for guard in guards]
        model = read(tmp_path, jani([var("x", 0, 5), var("y", 0, 5)], automaton(*edges)))
        points = [{"x": x, "y": y} for x in range(6) for y in range(6)]
        assert model.actions == max(sum(interpret(g, at) for g in guards) for at in points)


def places(data):
    for key in range(len(data)) if isinstance(data, list) else data:
        yield data, key
        if isinstance(data[key], list | dict):
            yield from places(data[key])


def survives(folder, data, wanted):
    try:
        explore(read(folder, data, wanted), limit=50)
    except InputError as error:
        assert str(error).isprintable()
        assert len(str(error)) < 600
        return False
    return True


def test_mutated_files(tmp_path):
    rng = random.Random(2)
    junk = [None, True, 0, -1, 2**53 - 1, 2**70, 1e308, 0.5, "", "x", "\n", "\ud800", [], {}, [[]]]
    outcomes = []
    for _ in range(700):
        data = json.loads(json.dumps(errand()))
        for _ in range(rng.randint(1, 2)):
            (parent, key), (other, place) = rng.sample(list(places(data)), 2)
            if rng.random() < 0.2:
                del parent[key]
            else:
                parent[key] = json.loads(json.dumps(rng.choice([other[place], rng.choice(junk)])))
        outcomes.append(survives(tmp_path, data, None))
    assert 50 < sum(outcomes) < 650


def test_mutated_properties(tmp_path):
    rng = random.Random(3)
    text = """const int k = 2 ; label "l" = x > 0 ; "name" : multi (
        Pmax = ? [ ! "l" U <= k min ( x , 1 ) = 1 ] , R { "cost" } min = ? [ C <= 4 ] ,
        Pmin = ? [ F ^ { steps [ 1 , 3 ] } "done" ] )"""
    words = text.split()
    assert survives(tmp_path, errand(), " ".join(words))
    for _ in range(500):
        mutated = list(words)
        for _ in range(rng.randint(1, 2)):
            mutated[rng.randrange(len(words))] = rng.choice(
                [*words, "", "", '"', "1e999", "²", "-"]
            )
        survives(tmp_path, errand(), " ".join(mutated[: rng.choice([999, rng.randint(1, 70)])]))
