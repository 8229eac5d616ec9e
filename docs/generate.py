"""Write the pages that follow from the code: python docs/generate.py [--pictures]"""

import argparse
import ast
import dataclasses
import inspect
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import driveblocks as db
from driveblocks import blocks, diagrams, estimators, studies
from driveblocks._cli import build_parser
from driveblocks.blocks._core.parameters import Parameters, explanations, own_doc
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
MODULES = (blocks, estimators, analysis, diagrams, studies)
ONLY_RECEIVED = {  # users get these from us and do not build them, so their constructors need no explaining
    *("Events", "NameplateFit", "FrequencyResponse", "Node", "Port", "Run", "Spectrum", "StepFigures"),
    *("AlongeBounds", "AlongeConditions", "Consistency", "DecayBound", "Observability", "YinConditions"),
    *("Claim", "Comparison", "Fit", "Identification", "Replay", "Reproduction", "Scorecard", "Sweep"),
}
EQUATIONS = {"output", "derivative", "update", "step", "crossing", "jump"}  # a block's; their arguments are its ports
IMPORTS = """
import numpy as np
import driveblocks as db
from driveblocks import blocks, diagrams, estimators, studies
"""
GALLERY = {  # an example that is not listed goes into the last part
    "The motor": ("direct_on_line", "catalogue_motor"),
    "The drive": ("field_weakening", "pwm_ripple", "direct_torque", "power_dip", "start_up_sequence"),
    "Estimators": ("load_step", "dead_time", "hot_motor", "low_speed_map", "speed_loop_bode"),
    "Recordings": ("replay_a_recording", "identify_a_motor"),
    "More": (),
}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |" for line in lines) + "\n"


def sections(item):
    """A docstring's prose under "", and the body of each section, such as "Args", under its heading."""
    text = own_doc(item) if isinstance(item, type) else inspect.getdoc(item) or ""
    found = {"": ""}
    for number, part in enumerate(re.split(r"^(Args|Raises|Example):\n((?:    .*\n|\n)*)", text + "\n", flags=re.M)):
        if number % 3 == 0:
            found[""] += part
        elif number % 3 == 1:
            heading = part
        else:
            found[heading] = textwrap.dedent(part).strip()
    if found[""].startswith(f"{item.__name__}("):  # a dataclass with no docstring is given its signature
        found[""] = ""
    return found


def items_of(section):
    """The (names, text) of each "name, name: text" in a section."""
    entries = (" ".join(entry.split()).partition(": ") for entry in re.split(r"\n(?=\S)", section) if entry)
    return [(names.split(", "), text) for names, _, text in entries]


def arguments_of(item):
    return {name: each for name, each in inspect.signature(item).parameters.items() if name not in ("self", "cls")}


def is_built_by_users(cls):
    return cls.__name__ not in ONLY_RECEIVED and not issubclass(cls, BaseException)


def methods_of(cls):
    """The public methods, inherited ones too, but for a block's equations."""
    names = [name for base in cls.__mro__ if base.__module__.startswith("driveblocks") for name in vars(base)]
    hidden = EQUATIONS if issubclass(cls, db.Block) else ()
    members = {name: getattr(cls, name, None) for name in names if not name.startswith("_") and name not in hidden}
    return {name: member for name, member in members.items() if inspect.isfunction(member) or inspect.ismethod(member)}


def unexplained(name, item):
    """The parameters and arguments of a public class or function that have no meaning, and meanings of none."""
    calls = {}
    if isinstance(item, type):
        calls = {f"{name}.{member}": method for member, method in methods_of(item).items()}
    if isinstance(item, type) and issubclass(item, Parameters):
        yield from (f"{name}.{each.name}" for each in explanations(item) if not each.meaning)
    elif not isinstance(item, type) or is_built_by_users(item):
        calls[name] = item
    for label, call in calls.items():
        entries = items_of(sections(call).get("Args", ""))
        explained = {word.lstrip("*") for words, text in entries for word in words if text}
        yield from (f"{label}({word})" for word in arguments_of(call) if word not in explained)
        yield from (f"{label} has no argument {word}" for word in sorted(explained - arguments_of(call).keys()))


def public():
    """For each module, its public classes and functions by name."""
    for module in MODULES:
        items = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
        yield module, {name: item for name, item in items.items() if isinstance(item, type) or inspect.isfunction(item)}


def plain(text):
    """Prose as Markdown: outside code, a star or an angle bracket stands for itself."""
    return re.sub(r"`[^`]*`|[*<]", lambda found: {"*": r"\*", "<": "&lt;"}.get(found[0], found[0]), text)


def code(text, language="py"):
    """Not marked "python", since the tests run those as a page's samples."""
    return f"```{language}\n{text.strip()}\n```\n"


def prose(text):
    parts = re.split(r"::\n\n((?:    .*\n|\n)+)", text.strip() + "\n")
    parts[::2] = map(plain, parts[::2])
    parts[1::2] = (f":\n\n{code(textwrap.dedent(sample))}\n" for sample in parts[1::2])
    return "".join(parts).strip() + "\n"


def described(item, tables=()):
    """A docstring as Markdown, with any further tables ahead of its example."""
    found = sections(item)
    parts = [prose(found[""])]
    for heading, title in (("Args", "Argument"), ("Raises", "Raises")):
        rows = [
            (", ".join(f"`{name}`" for name in names), plain(text[:1].upper() + text[1:]))
            for names, text in items_of(found.get(heading, ""))
        ]
        parts += [table([title, "Meaning"], rows)] if rows else []
    return [*parts, *tables, *([code(found["Example"], "pycon")] if "Example" in found else [])]


def parameter_rows(cls):
    for each in explanations(cls):
        if each.name not in ("period", "tick_offset") or cls is db.Block:
            allowed = ", ".join(f"`{choice}`" for choice in each.allowed)
            default = "required" if each.default is None else f"`{each.default}`"
            meaning = plain(each.meaning) + (f" Allowed: {allowed}." if allowed else "")
            yield f"`{each.name}`", default, each.unit, meaning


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
    """Its signature, on as many lines as it needs."""
    items = [item.replace(annotation=item.empty) for item in arguments_of(function).values()]
    text = f"{name}{inspect.Signature(items)}"
    return code(textwrap.fill(text, 88, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False))


def listed_methods(cls):
    """Those with a docstring, but for what a public base class lists already."""
    bases = [base for base in (db.Block, estimators.Model) if issubclass(cls, base) and cls is not base]
    shared = {name for base in bases for name in methods_of(base)}
    if issubclass(cls, Parameters) and cls is not db.Block:
        shared |= {"prepare", "refuse", "replace"}
    return {name: method for name, method in methods_of(cls).items() if name not in shared and inspect.getdoc(method)}


def entry(name, item):
    is_class = isinstance(item, type)
    parts = [f"### {name}\n"]
    if not is_class or is_built_by_users(item):
        parts.append(call_of(name, item))
    tables = []
    if is_class and issubclass(item, Parameters) and (rows := list(parameter_rows(item))):
        tables.append(table(["Parameter", "Default", "Unit", "Meaning"], rows))
    if is_class and issubclass(item, db.Block) and item not in WITHOUT_PORTS:
        tables.append(table(["Port", "Side", "Quantity", "Unit", "Frame"], port_rows(item)))
    parts += described(item, tables)
    for member, method in listed_methods(item).items() if is_class else ():
        parts += [f"#### {name}.{member}\n", call_of(member, method), *described(method)]
    return "\n".join(part for part in parts if part.strip())


def reference():
    parts = [
        NOTICE + "# Reference\n",
        "Every block also takes the `period` and `tick_offset` of `Block`, and every set of parameters has its "
        "`replace`. A quantity of *same* is shared among the block's ports and "
        "taken from the wiring; *any* is tied to nothing. Ports are shown for the default parameters. The classes that "
        "functions return or raise are for reading: their constructors may change.\n",
        "`help` shows the same in Python. The examples assume these imports:\n",
        code(IMPORTS),
    ]
    for module, items in public():
        parts.append(f"## {module.__name__}\n")
        parts += [entry(name, item) for name, item in items.items()]
    return "\n".join(parts)


def gallery():
    """An example's docstring is its question, and then its answer."""
    scripts = {script.stem: script for script in sorted((DOCS.parent / "examples").glob("*.py"))}
    listed = {name for names in GALLERY.values() for name in names}
    parts = [
        NOTICE + "# Gallery\n",
        "Each script in `examples/` answers one question and writes its picture to the current folder. The notebook "
        "`examples/first_drive.ipynb` is a short tour.\n",
    ]
    for title, names in GALLERY.items():
        parts.append(f"## {title}\n")
        for name in names or [name for name in scripts if name not in listed]:
            source = scripts[name].read_text("utf-8")
            tree = ast.parse(source)
            question, _, answer = ast.get_docstring(tree).partition("\n\n")
            body = "\n".join(source.splitlines()[tree.body[0].end_lineno :])
            parts += [f"### {question}\n", f"{answer}\n", f"![{question}](gallery/{name}.png)\n"]
            parts += [f"`examples/{name}.py`:\n", code(body)]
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
            *([table(["Argument", "Meaning"], rows)] if rows else []),
        ]
    return "\n".join(parts)


def pages():
    return {"reference.md": reference(), "commands.md": commands(), "gallery.md": gallery()}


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
