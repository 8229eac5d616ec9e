"""Subsystems work up to the stated depth, and are refused clearly beyond it."""

import copy
import pickle

import pytest

import driveblocks as db
from driveblocks import blocks, diagrams


def nest(levels):
    """Built from the outside in, so that no `add` sees the depth."""
    nested = [db.Diagram(period=0.1) for _ in range(levels + 1)]
    for each in nested:
        each.input("u")
    for outer, inner in zip(nested, [*nested[1:], blocks.Gain(2.0)], strict=True):
        outer.add("inner", inner)
        outer.connect("u", "inner.u")
    for each in reversed(nested):
        each.output("y", "inner.y")
    return nested[0]


def run(d):
    top = db.Diagram()
    top.add("nest", d)
    top.connect(top.add("one", blocks.Constant(1.0)).y, "nest.u")
    return top.run(0.1)["nest.y"].values[-1]


USES = {
    "copy": lambda d, folder: d.copy(),
    "deepcopy": lambda d, folder: copy.deepcopy(d),
    "pickle": lambda d, folder: pickle.loads(pickle.dumps(d)),
    "draw": lambda d, folder: d.draw(folder / "d.svg"),
    "dot": lambda d, folder: d.to_dot(depth=None),
    "graph": lambda d, folder: d.to_networkx(),
    "set": lambda d, folder: d.set("inner." * 100 + "gain", 2.0),
    "linearize": lambda d, folder: diagrams.linearize(d, "u", "y"),
    "export": lambda d, folder: diagrams.export_c(d, folder),
}


@pytest.mark.parametrize("use", USES)
def test_every_use_works_at_the_limit_and_is_refused_far_past_it(use, tmp_path):
    d = nest(99)
    twin = USES[use](d, tmp_path)
    assert run(twin if isinstance(twin, db.Diagram) else d) == 2
    with pytest.raises(db.DiagramError, match="more than 100 levels"):
        USES[use](nest(2000), tmp_path)


def test_one_level_too_many_is_refused_by_add_and_by_run():
    for too_deep in (lambda: run(nest(100)), lambda: nest(101).run(0.1)):
        with pytest.raises(db.DiagramError, match="more than 100 levels"):
            too_deep()
