"""Write the pages that follow from the code: python docs/generate.py [--pictures]"""

import argparse
import dataclasses
import inspect
import shutil
import subprocess
import sys
import tempfile
import typing
from pathlib import Path

import driveblocks as db
from driveblocks import blocks, diagrams, estimators, studies
from driveblocks._cli import build_parser
from driveblocks.blocks._core.parameters import Parameters, kinds_of, rules_of
from driveblocks.estimators import analysis

DOCS = Path(__file__).parent
NOTICE = "<!-- Written by docs/generate.py. Edit the code, not this page. -->\n"
MOTOR = db.Motor.load("motulator-2200w")
SAMPLES = {  # for required parameters that 1.0 does not suit; a block must be built to tell its ports
    "motor": MOTOR,
    "model": MOTOR,
    "filter": blocks.AntialiasingFilter(1.0),
    "lost_duty": 0.0,
    "denominator": [1, 1],
    **dict.fromkeys(("times", "points", "values"), (0, 1)),
    **dict.fromkeys(("rows", "columns"), (0, 1)),
    "Lookup2D.values": ((0, 1), (2, 3)),
}
WITHOUT_PORTS = (db.Block, estimators.Estimator, estimators.EKF, estimators.Bank)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |" for line in lines) + "\n"


def prose(item):
    text = inspect.cleandoc(vars(item).get("__doc__") or item.__doc__ or "").replace("::\n", ":\n")
    text = text.replace("Args:\n", "Arguments:\n\n").replace("Raises:\n", "Raises:\n\n")
    return "" if text.startswith(f"{getattr(item, '__name__', '')}(") else text + "\n"


def parameter_rows(cls):
    for field in sorted(dataclasses.fields(cls), key=lambda field: field.kw_only):
        if field.name in ("period", "tick_offset") and cls is not db.Block:
            continue
        rules, kinds = rules_of(cls)[field.name], kinds_of(cls)[field.name]
        limits = {">": rules.above, "≥": rules.at_least, "≤": rules.at_most}
        allowed = [f"{sign} {limit:g}" for sign, limit in limits.items() if limit is not None]
        allowed += [f"`{c!r}`" for k in kinds if typing.get_origin(k) is typing.Literal for c in typing.get_args(k)]
        default = "required" if field.default is dataclasses.MISSING else f"`{field.default!r}`"
        yield f"`{field.name}`", default, rules.unit, ", ".join(allowed)


def port_rows(cls):
    required = [field.name for field in dataclasses.fields(cls) if field.default is dataclasses.MISSING]
    ports = cls(**{name: SAMPLES.get(f"{cls.__name__}.{name}", SAMPLES.get(name, 1.0)) for name in required}).declare()
    for kind, side in ((db.Input, "in"), (db.Output, "out")):
        for port in (port for port in ports if isinstance(port, kind)):
            notes = ["by option"] * bool(port.when) + ["logged on request"] * (not getattr(port, "logged", True))
            fixed = isinstance(port.quantity, db.Quantity)
            frame = port.frame if port.frame not in ("same", "any") else ""
            quantity = [port.quantity.name, port.quantity.unit] if fixed else [port.quantity, ""]
            yield f"`{port.name}`", ", ".join([side, *notes]), *quantity, frame


def call_of(name, function):
    items = [item.replace(annotation=item.empty) for item in inspect.signature(function).parameters.values()]
    return f"`{name}{inspect.Signature([item for item in items if item.name != 'self'])}`"


def entry(name, item):
    parts = [f"### {name}\n"]
    if inspect.isfunction(item):
        parts.append(call_of(name, item) + "\n")
    parts.append(prose(item))
    if isinstance(item, type) and issubclass(item, Parameters):
        if rows := list(parameter_rows(item)):
            parts.append(table(["Parameter", "Default", "Unit", "Range"], rows))
        if issubclass(item, db.Block) and item not in WITHOUT_PORTS:
            parts.append(table(["Port", "Side", "Quantity", "Unit", "Frame"], port_rows(item)))
    if isinstance(item, type) and not issubclass(item, db.Block | estimators.Model):
        for member in (member for member in vars(item) if not member.startswith("_") and member != "prepare"):
            if inspect.isroutine(method := getattr(item, member)) and callable(method) and method.__doc__:
                parts += [f"**{call_of(member, method)}**\n", prose(method)]
    return "\n".join(part for part in parts if part.strip())


def reference():
    parts = [
        NOTICE + "# Reference\n",
        "Every block also takes `period` and `tick_offset`. A quantity of *same* is shared among the block's ports and "
        "taken from the wiring; *any* is tied to nothing. Ports are shown for the default parameters. The classes that "
        "functions return or raise are for reading: their constructors may change.\n",
    ]
    for module in (blocks, estimators, analysis, diagrams, studies):
        parts.append(f"## {module.__name__}\n")
        items = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
        parts += [
            entry(name, item) for name, item in items.items() if isinstance(item, type) or inspect.isfunction(item)
        ]
    return "\n".join(parts)


def commands():
    parts = [
        NOTICE + "# Commands\n",
        "A command that fails prints one message and exits with 1; wrong usage exits with 2, and Ctrl-C with 130.\n",
    ]
    choices = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction)).choices
    for name, parser in choices.items():
        rows = []
        for action in parser._actions[1:]:
            value = (
                action.metavar or "|".join(action.choices or ()) or ("" if action.nargs == 0 else action.dest.upper())
            )
            value = " ".join(value) if isinstance(value, tuple) else value
            rows.append(
                [f"`{' '.join([*action.option_strings[-1:], value]).strip()}`", (action.help or "").replace("%%", "%")]
            )
        parts += [
            f"## driveblocks {name}\n",
            parser.description + "\n",
            *([table(["Argument", ""], rows)] if rows else []),
        ]
    return "\n".join(parts)


def pages():
    return {"reference.md": reference(), "commands.md": commands()}


def pictures():
    drive = studies.scenario("speed-load-step")
    drive.run().plot(path=DOCS / "images/speed-load-step.png")
    drive.diagram.draw(DOCS / "images/drive.svg")
    drive.diagram.blocks["controller"].draw(DOCS / "images/controller.svg")
    drive.diagram.blocks["controller"].draw(DOCS / "images/controller-folded.svg", width=17)
    subprocess.run([sys.executable, DOCS / "screenshot.py"], check=True)
    with tempfile.TemporaryDirectory() as folder:
        for script in sorted((DOCS.parent / "examples").resolve().glob("*.py")):
            subprocess.run([sys.executable, script], cwd=folder, check=True)
            shutil.copyfile(Path(folder, f"{script.stem}.png"), DOCS / "gallery" / f"{script.stem}.png")


if __name__ == "__main__":
    if "--pictures" in sys.argv:
        pictures()
    for name, text in pages().items():
        (DOCS / name).write_text(text, "utf-8", newline="\n")
