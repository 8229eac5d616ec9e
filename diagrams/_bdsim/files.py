"""Reading the `.bd` files that bdsim's editor writes.

bdsim's own loader runs parameters through `eval`, imports the module that a subsystem names, and builds a block of
unknown type as the type before it. This one does none of that.
"""

import copy
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import bdsim
import numpy as np

from ...blocks._base import DiagramError, FileError, PathLike, read_small, suggest
from .._wiring.wiring import Part
from .common import bdsim_name, new_diagram, silenced
from .expressions import resolve
from .importing import convert
from .netlist import DISPLAYS

_LARGEST = 2**25
_MOST_PORTS = 10_000


def load(path: PathLike, variables: Mapping[str, Any]) -> Part:
    try:
        return convert(_read(Path(path), variables, ()))
    except DiagramError as error:
        raise FileError(f"{path}: {error}") from None


def _parse(path: Path) -> Any:
    data = read_small(path, _LARGEST, "a .bd file")
    try:
        try:
            return json.loads(data)
        except UnicodeDecodeError:  # keys and numbers are ASCII, so a wrong guess can touch only titles
            return json.loads(data.decode("cp1252", errors="replace"))
    except (ValueError, RecursionError) as error:
        raise FileError(f"{path} is not a .bd file, which is JSON: {error}. Save it from bdsim's editor.") from None


def _read(path: Path, variables: Mapping[str, Any], within: tuple[Path, ...]) -> Any:
    model, diagram = _parse(path), new_diagram(path.stem)
    if path.resolve() in within:
        raise FileError(f"{path} contains itself as a subsystem.")
    outputs: dict[Any, Any] = {}
    inputs: list[tuple[Any, Any]] = []
    try:
        feeders: dict[Any, Any] = {}
        for wire in model["wires"]:
            if feeders.setdefault(wire["end_socket"], wire["start_socket"]) != wire["start_socket"]:
                raise FileError(f"{path}: two wires end at the socket {wire['end_socket']}. Remove one.")
        for entry in model["blocks"]:
            kind = entry["block_type"]
            if kind == "CONNECTOR":
                feeders[entry["outputs"][0]["id"]] = entry["inputs"][0]["id"]
            elif kind != "MAIN" and kind.lower() not in DISPLAYS:
                block = _build(diagram, entry, path, variables, (*within, path.resolve()))
                outputs |= {socket["id"]: block[_index(socket)] for socket in entry["outputs"]}
                inputs += [(socket["id"], block[_index(socket)]) for socket in entry["inputs"]]
        for socket, plug in inputs:
            for _ in feeders:  # through connectors, which may be wired in a circle
                if socket in outputs or socket not in feeders:
                    break
                socket = feeders[socket]
            if socket in outputs:
                diagram.connect(outputs[socket], plug)
    except FileError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        problem = f"the key {error} is missing" if isinstance(error, KeyError) else f"an entry is malformed ({error})"
        raise FileError(f"{path} is not a whole .bd file: {problem}. Save it again from bdsim's editor.") from None
    return diagram


def _index(socket: Mapping[str, Any]) -> int:
    if type(socket["index"]) is not int:
        raise TypeError(f"a socket has the index {socket['index']!r}")
    return socket["index"]


def _build(
    diagram: Any, entry: Mapping[str, Any], path: Path, variables: Mapping[str, Any], within: tuple[Path, ...]
) -> Any:
    kind, title = entry["block_type"], entry["title"]
    where = f"{path}: block {title!r} ({kind})"
    if kind not in (known := diagram.runtime.block_library):
        raise FileError(f"{where} is of a type that bdsim does not have. {suggest(kind, known)}")
    values = {}
    for name, text in dict(entry["parameters"]).items():
        try:
            values[name] = resolve(text, variables)
        except ValueError as error:
            raise FileError(f"{where} has {name} = {text!r}. {error}") from None
    values |= values.pop("blockargs", None) or {}
    values = {name: value for name, value in values.items() if value is not None}
    for name, value in values.items():
        if isinstance(value, bdsim.components.Clock):  # a block joins its clock, which is the user's
            values[name] = copy.copy(value)
            values[name].blocklist = []
        elif name == "func" and isinstance(value, str):
            raise FileError(
                f"{where} has func = {value!r}. Code in a file is never run. Put a name there, and give the "
                "function in from_bdsim(path, variables={...})."
            )
        elif name in ("nin", "nout") and not (type(value) is int and 0 <= value <= _MOST_PORTS):
            raise FileError(f"{where} has {name} = {value!r}. Give a whole number, up to {_MOST_PORTS}.")
        elif name in ("A", "B", "C") and isinstance(value, list):
            values[name] = np.array(value, dtype=float)
    if kind == "SUBSYSTEM" and isinstance(inner := values.get("subsys"), str):
        if not inner.endswith(".bd"):
            raise FileError(
                f"{where} names the Python module {inner!r}, which is not imported for a file. Give the diagram "
                "in from_bdsim(path, variables={...}), or save it as a .bd file."
            )
        values["subsys"] = _read(path.parent / inner, variables, within)
    sampled = kind.endswith("_S") or kind in ("ZOH", "DINTEGRATOR")
    if sampled and not isinstance(values.get("clock"), bdsim.components.Clock):
        raise FileError(
            f"{where} has no clock. Put a name there, and give a bdsim clock in from_bdsim(path, variables={{...}})."
        )
    try:
        with silenced(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # older files use names that bdsim has since deprecated
            return getattr(diagram, kind)(name=bdsim_name(title), **values)
    except Exception as error:
        raise FileError(f"{where} cannot be built: {error.__context__ or error}") from None
