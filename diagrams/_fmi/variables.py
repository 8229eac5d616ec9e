"""The scalar variables of an exported FMU, from the structs of its C code."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...blocks._base import Shape
from ...blocks._core import COMPONENTS, Rules
from .._export.export import Translation
from .._export.manifest import Member
from .._export.structs import Struct
from .._export.tunables import INIT_ONLY

_LEGAL_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_MEANINGS = {"speed": "mechanical speed", "angle": "mechanical angle"}


@dataclass(frozen=True)
class Variable:
    """Its value reference is its place in the list of all."""

    name: str
    causality: Literal["input", "output", "parameter"]
    variability: Literal["continuous", "discrete", "fixed", "tunable"]
    place: str
    """Where C keeps it, such as `in.current[0]`."""
    description: str
    unit: str
    start: float | None = None
    rules: Rules = Rules()
    direct: bool = False
    """For an input, whether it reaches an output within the tick."""


class Variables:
    """`ports` gives the inputs and outputs as the export's manifest has them, under their names in the FMU."""

    def __init__(self, made: Translation) -> None:
        self.ports: dict[str, Member] = {}
        self._taken: set[str] = set()
        # An output keeps its name if an input or a parameter has the same.
        outputs = list(self._of_ports("output", made.manifest.outputs, made.routine.outputs))
        inputs = list(self._of_ports("input", made.manifest.inputs, made.routine.inputs))
        self.all = [*inputs, *outputs, *self._of_parameters(made)]

    def _free_name(self, wish: str, ending: str) -> str:
        while wish in self._taken:
            wish += ending
        self._taken.add(wish)
        return wish

    def _of_ports(
        self, causality: Literal["input", "output"], members: tuple[Member, ...], struct: Struct
    ) -> Iterator[Variable]:
        by_name = {member.name: member for member in members}
        for field, in_c in struct.members.items():
            member = by_name[field.path[0]]
            wish = member.name if _LEGAL_NAME.fullmatch(member.name) else in_c
            name = self._free_name(wish, "_in" if causality == "input" else "_out")
            self.ports[name] = member
            meaning = _MEANINGS.get(member.quantity or "", member.quantity)
            about = meaning or member.name
            if member.quantity not in (None, member.name):
                about = f"{member.name} ({meaning})"
            components = COMPONENTS.get(member.frame or "")
            for n, (index, place) in enumerate(zip(_indices(member.shape), struct.places(field), strict=True)):
                yield Variable(
                    name + index,
                    causality,
                    "continuous" if causality == "input" else "discrete",  # the FMU samples its inputs itself
                    place.replace("->", "."),
                    f"{about}, component {components[n]}" if components else about,
                    member.unit,
                    start=0.0 if causality == "input" else None,
                    direct=member.direct,
                )

    def _of_parameters(self, made: Translation) -> Iterator[Variable]:
        struct = made.routine.params
        tunables = {tunable.path: tunable for tunable in made.routine.tunables.offered}
        heads: dict[str, str] = {}
        for field, in_c in struct.members.items():
            tunable = tunables[field.path]
            head, dot, rest = in_c.partition(".")
            if head not in heads:
                heads[head] = self._free_name(head, "_parameter")
            about = tunable.about.replace("`", "").rstrip(".") or ".".join(field.path)
            remarks = [note for note in tunable.notes if note != INIT_ONLY]
            elements = zip(_indices(field.shape), struct.places(field), np.ravel(field.value), strict=True)
            for index, place, start in elements:
                yield Variable(
                    heads[head] + dot + rest + index,
                    "parameter",
                    "fixed" if INIT_ONLY in tunable.notes else "tunable",
                    place.replace("->", "."),
                    "; ".join([about, *remarks]),
                    tunable.rules.unit,
                    start=float(start),
                    rules=tunable.rules,
                )


def _indices(shape: Shape) -> list[str]:
    """What follows the name of each element. FMI counts from one."""
    if not shape:
        return [""]
    return [f"[{','.join(str(n + 1) for n in index)}]" for index in np.ndindex(shape)]
