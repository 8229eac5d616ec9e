"""What start-up loads, and the promised public names."""

import dataclasses
import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest

import driveblocks as db
from driveblocks._cli import build_parser
from driveblocks.estimators import analysis

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from driveblocks._cli import build_parser; build_parser()", {"numpy"}),
        (
            "from driveblocks._cli import main; main(['run', 'speed-load-step', '--stop', '0.1'])",
            {"scipy", "matplotlib", "bdsim", "h5py", "dask", "pandas"},
        ),
    ],
)
def test_heavy_libraries_load_only_when_used(code, unwanted):
    report = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not unwanted & set(report.split())


def signature(item):
    items = [p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values() if p.name != "self"]
    return str(inspect.Signature(items))


def is_only_received(item):
    """Users get these from us, so their constructors are not promised."""
    kinds = (
        BaseException,
        db.diagrams.Node,
        db.diagrams.Port,
        db.diagrams.Run,
        db.studies.Replay,
        db.studies.Fit,
        db.studies.Identification,
        db.studies.Sweep,
        db.studies.Comparison,
    )
    return isinstance(item, type) and issubclass(item, kinds)


def public_surface():
    equations = {
        "output",
        "derivative",
        "update",
        "step",
        "prepare",
        "crossing",
        "jump",
        "declare",
        "caption",
        "inherit",
    }
    yield from (f"driveblocks.{name}" for name in db.__all__)
    for module in (db.blocks, db.estimators, analysis, db.diagrams, db.studies):
        for name in module.__all__:
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            is_class = isinstance(item, type)
            yield label + (signature(item) if callable(item) and not is_only_received(item) else "")
            fields = {f.name for f in dataclasses.fields(item)} if dataclasses.is_dataclass(item) else set()
            ours = [cls for cls in item.__mro__ if cls.__module__.startswith("driveblocks")] if is_class else []
            if is_class and issubclass(item, db.Block) and item is not db.Block:
                fields |= equations | set(dir(db.Block))
            for member in {m for cls in ours for m in vars(cls) if not m.startswith("_")} - fields:
                value = getattr(item, member)
                if isinstance(value, db.Input | db.Output):
                    yield f"{label}: port {value.name}"
                elif inspect.isroutine(value) or isinstance(value, property):
                    yield f"{label}.{member}{signature(value) if callable(value) else ''}"
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        yield from (f"driveblocks {name} {(a.option_strings or [a.dest.upper()])[-1]}" for a in parser._actions[1:])
    for kind, names in {
        "scenario": db.studies.scenarios(),
        "estimator": db.estimators.names(),
        "motor": db.Motor.names(),
    }.items():
        yield from (f"{kind} {name}" for name in names)


def test_the_public_surface_is_as_promised():
    """A released line may gain optional arguments, but never goes. UPDATE_SURFACE=1 rewrites the list."""
    promised, found = ROOT / "tests/data/public-surface.txt", sorted(set(public_surface()))
    if os.environ.get("UPDATE_SURFACE"):
        promised.write_text("\n".join(found) + "\n", "utf-8", newline="\n")
    assert found == promised.read_text("utf-8").splitlines()
