"""Imports run down the floors, in no circle, and enter another top folder only by a door."""

import ast
import configparser
import functools
import itertools
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "blocks": set(),
    "estimators": {"blocks"},
    "diagrams": {"blocks"},
    "studies": {"blocks", "estimators", "diagrams"},
    "app": {"blocks", "estimators", "diagrams", "studies"},
}
FLOORS = {  # from the ground up; rooms on one floor do not import each other
    "blocks": ["_base", "_symbols", "_core", "_generic", "_drive"],
    "estimators": ["_filters", "_motor", "_analysis", "analysis"],
    "diagrams": [
        "_wiring _tables _figures",
        "_results _plan",
        "_engine _drawing _measures",
        "_linear _bdsim _export",
        "_fmi",
        "_diagram",
    ],
    "studies": ["_drives _recordings _settings", "_replay _fitting", "_batch _identification", "_papers"],
    "app": ["_models", "_view", "_commands", "_cli", "__main__"],
}


def sources(root):
    """Each module's text, under its path as a tuple of names."""
    paths = itertools.chain.from_iterable((root / folder).rglob("*.py") for folder in MAY_IMPORT)
    return {path.relative_to(root).with_suffix("").parts: path.read_text("utf-8") for path in paths}


def statements(node, typing):
    """The imports under a node, in functions too; with `typing`, also those for type checking."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif typing or not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from statements(child, typing)


@functools.cache
def statements_in(text, typing):
    return list(statements(ast.parse(text), typing))


def imports(modules, typing=False):
    """Pairs of an importing module and the module of ours that it names."""
    for module, text in modules.items():
        package = module[module[0] == "app" : -1]  # `app` is installed as the package itself
        for node in statements_in(text, typing):
            for alias in node.names:
                named = (getattr(node, "module", None) or alias.name).split(".")
                if not getattr(node, "level", 0):
                    assert named[0] not in ("driveblocks", *MAY_IMPORT), f"{module}: import relatively"
                    continue
                path = (*package[: len(package) - node.level + 1], *(named if node.module else ()), alias.name)
                path = path if path[0] in MAY_IMPORT else ("app", *path)
                door = (*path[:-1], "__init__")
                shadowed = f'"{alias.name}"' in modules.get(door, "")  # a listed function may share its module's name
                tried = ((*path, "__init__"), door if shadowed else path, path[:-1], door)
                yield module, next(target for target in tried if target in modules)


def circles(modules):
    return [knot for knot in nx.strongly_connected_components(nx.DiGraph(imports(modules))) if len(knot) > 1]


def past_a_door(modules):
    return [(a, b) for a, b in imports(modules, typing=True) if a[0] != b[0] and b[-1] != "__init__"]


def upwards(modules):
    floor = {(top, room): n for top in FLOORS for n, rooms in enumerate(FLOORS[top]) for room in rooms.split()}
    floor |= {(top, "__init__"): -1 if top == "app" else len(FLOORS[top]) for top in FLOORS}  # the lazy names
    return [
        (a, b)
        for a, b in imports(modules)
        if (b[0] not in MAY_IMPORT[a[0]] if a[0] != b[0] else a[1] != b[1] and floor[a[:2]] <= floor[b[:2]])
    ]


@pytest.mark.parametrize("faults", [circles, past_a_door, upwards])
def test_the_source_keeps_the_rule(faults):
    assert faults(sources(ROOT)) == []


@pytest.mark.parametrize(
    ("faults", "module", "text"),
    [
        (circles, "blocks/_base/errors", "def late():\n    from .files import writable"),
        (past_a_door, "studies/_drives/drive", "from ...blocks._core.block import has"),
        (past_a_door, "studies/_drives/drive", "from ...blocks._core import ports"),
        (upwards, "diagrams/_plan/plan", "from .._engine import jit"),
        (upwards, "diagrams/_plan/plan", "from ... import estimators"),
    ],
)
def test_a_broken_rule_is_found(faults, module, text):
    module = tuple(module.split("/"))
    assert faults(
        dict.fromkeys(sources(ROOT), "") | {("blocks", "_base", "files"): "from . import errors", module: text}
    )


def test_setup_lists_every_package():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    found = {".".join(["driveblocks", *module[module[0] == "app" : -1]]) for module in sources(ROOT)}
    assert set(setup["options"]["packages"].split()) == found
