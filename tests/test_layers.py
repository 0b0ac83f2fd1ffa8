"""Imports flow one way: a module may import only from its own line and the lines above."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    "version errors files arguments",
    "objects policies statistics readers fronts legacy",
    "targets",
    "solver",
    "simulation",
    "certification",
    "search",
    "results",
    "api",
    "reports",
    "suites tracking",
    "cli __init__ __main__",
]
RANK = {name: rank for rank, line in enumerate(LAYERS) for name in line.split()}


def rank(path):
    """The trial runs of an earlier format are simulated, so they stand beside the API."""
    parts = path.relative_to(ROOT).parts
    return RANK["api" if parts[2:] == ("trial_runs.py",) else parts[1].removesuffix(".py")]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (f"{alias.name}.__init__".split(".") for alias in node.names)


def test_the_environments_never_import_the_evaluator():
    paths = (ROOT / "envs").rglob("*.py")
    assert [path for path in paths if any(name[0] == "mo_lss" for name in imported(path))] == []


def test_no_module_imports_from_a_later_layer():
    upwards = {
        (str(path.relative_to(ROOT)), name[1])
        for path in (ROOT / "mo_lss").rglob("*.py")
        for name in imported(path)
        if name[0] == "mo_lss" and RANK[name[1]] > rank(path)
    }
    assert upwards == set()


def imports_of(folder):
    paths = (ROOT / "mo_lss" / folder).rglob("*.py")
    return {".".join(name[1:]) for path in paths for name in imported(path) if name[0] == "mo_lss"}


def test_certifying_knows_nothing_of_environments_and_sampling_nothing_of_alpha():
    assert not [x for x in imports_of("certification") if x.startswith(("simulation", "targets"))]
    assert not [x for x in imports_of("simulation") if x.startswith("certification")]


def test_a_search_can_reach_neither_boxes_nor_the_certifying_seeds():
    barred = ("certification", "simulation.sampler", "simulation.requests")
    assert not [name for name in imports_of("search") if name.startswith(barred)]


def test_only_the_loop_makes_a_certificate():
    makers = {
        path.name
        for path in (ROOT / "mo_lss").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Certificate"
    }
    assert makers == {"loop.py"}


def test_no_modules_import_each_other():
    """Imports inside functions and those for type checking count too."""
    paths = {
        ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"): path
        for base, package in ((ROOT, "mo_lss"), (ROOT / "envs", "mo_lss_envs"))
        for path in (base / package).rglob("*.py")
    }

    def module(parts):
        return ".".join(parts) if ".".join(parts) in paths else ".".join(parts[:-1])

    graph = {name: set(map(module, imported(path))) & set(paths) for name, path in paths.items()}
    assert "mo_lss.results.summary" in graph["mo_lss.results.result"]
    TopologicalSorter(graph).prepare()  # raises a CycleError that lists the circle


def test_few_modules_lie_loose():
    assert len(list((ROOT / "mo_lss").glob("*.py"))) <= 6


def private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_module_uses_anothers_private_members():
    """A private name may be used only in a module that defines it, or by a subclass on itself."""
    defined, used = {}, set()
    for path in [*(ROOT / "mo_lss").rglob("*.py"), *(ROOT / "envs").rglob("*.py")]:
        module = str(path.relative_to(ROOT))
        own = defined[module] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                own.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                own.add(node.id)
            elif isinstance(node, ast.Attribute):
                if ast.unparse(node.value) not in ("self", "super()"):
                    used.add((module, node.attr))
                elif isinstance(node.ctx, ast.Store):
                    own.add(node.attr)
            elif isinstance(node, ast.ImportFrom):
                used.update((module, alias.name) for alias in node.names)
    ours = set(filter(private, set().union(*defined.values()))) - {"_fields"}  # a NamedTuple's
    assert {(module, name) for module, name in used if name in ours - defined[module]} == set()
