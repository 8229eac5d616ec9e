"""Which variables of a loaded FMU become the block's ports, under what names and with what types."""

import keyword
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from ...blocks._base import FileError, ParameterError, suggest
from ...blocks._core import COMPONENTS, QUANTITIES, Quantity
from .description import ANNOTATION_FORMAT, TOOL
from .groups import Group, joined, with_arrays
from .units import powers_of

Choice: TypeAlias = Iterable[str] | Mapping[str, str | Sequence[str]] | None

TAKEN_BY_METHODS = ("self", "t", "events", "fmu_ticks")
_BY_UNIT = ("voltage", "current", "flux", "speed", "angle", "torque", "power", "resistance", "inductance")


@dataclass(frozen=True)
class Link:
    """A port, and the variables behind it."""

    port: str
    group: Group
    quantity: Quantity | None
    frame: str | None


@dataclass(frozen=True)
class Annotations:
    """What an FMU that we exported says beyond the standard."""

    period: float
    ports: Mapping[str, Mapping[str, str]]
    """The attributes of each port, by the name of its variables."""


def read_annotations(name: str, description: bytes) -> Annotations | None:
    from lxml import etree  # FMPy's own reader

    export = etree.fromstring(description).find(f"VendorAnnotations/Tool[@name='{TOOL}']/Export")
    if export is None:
        return None
    if int(export.get("format", "")) > ANNOTATION_FORMAT:
        raise FileError(f"{name} is from a later driveblocks. Upgrade, or export it again.")
    ports = {port.get("variable", ""): dict(port.attrib) for port in export.findall("Port")}
    return Annotations(float(export.get("period", "")), ports)


def python_name(text: str, taken: Collection[str]) -> str:
    """A name that can be an attribute and an argument: `shaft.w` becomes `shaft_w`, and `der(x)` becomes `der_x`."""
    name = text if text.isidentifier() else re.sub(r"[^A-Za-z0-9_]+", "_", text).strip("_")
    name = name.lstrip("_")
    if not name.isidentifier():
        name = f"n{name}"
    while name in taken or keyword.iskeyword(name):
        name += "_"
    return name


class Catalogue:
    """The FMU's inputs or outputs. A user may name an array, one of its elements, or the port that either would be."""

    def __init__(self, causality: str, scalars: Mapping[str, Group], annotations: Annotations | None) -> None:
        self._causality = causality
        self._said = annotations.ports if annotations else {}
        numbers = {name: group for name, group in scalars.items() if not group.is_text}
        own = {name: group for name, group in numbers.items() if group.causality == causality}
        self._usual: dict[str, Group] = {}
        arrays = with_arrays(own)
        for name, group in arrays.items():
            wish = self._said.get(name, {}).get("name", name)
            others = () if wish.isidentifier() else arrays.keys() - {name}  # a fit name stays with its owner
            self._usual[python_name(wish, {*TAKEN_BY_METHODS, *self._usual, *others})] = group
        # Any variable can be read, but only an input can be set at each step.
        offered = numbers if causality == "output" else own
        self._known = with_arrays(dict(offered)) | offered | self._usual

    def links(self, choice: Choice) -> tuple[Link, ...]:
        if choice is None:
            return tuple(self._link(port, group) for port, group in self._usual.items())
        if isinstance(choice, Mapping):
            for port in choice:
                if not isinstance(port, str) or python_name(port, TAKEN_BY_METHODS) != port:
                    raise ParameterError(f"A port cannot be named {port!r}. Try {python_name(str(port), ()) + '_'!r}.")
            return tuple(self._link(port, self._gather(port, names)) for port, names in choice.items())
        usual_ports = {group.name: port for port, group in self._usual.items()}
        chosen: dict[str, Group] = {}
        for group in map(self._find, dict.fromkeys(as_names(f"{self._causality}s", choice))):
            chosen[python_name(usual_ports.get(group.name, group.name), {*TAKEN_BY_METHODS, *chosen})] = group
        return tuple(self._link(port, group) for port, group in chosen.items())

    def _find(self, name: str) -> Group:
        if name not in self._known:
            kind = "input" if self._causality == "input" else "numeric variable"
            raise ParameterError(f"The FMU has no {kind} {name!r}. {suggest(name, self._known)}")
        return self._known[name]

    def _gather(self, port: str, names: str | Sequence[str]) -> Group:
        if isinstance(names, str):
            return self._find(names)
        if not (parts := [self._find(name) for name in as_names(f"The port {port!r}", names)]):
            raise ParameterError(f"The port {port!r} has no variables. Name at least one.")
        return joined(port, parts)

    def _link(self, port: str, group: Group) -> Link:
        said = self._said.get(group.name)
        if said is None:
            return Link(port, group, _quantity_by_unit(group), None)
        quantity = Quantity(said["quantity"], said.get("unit", "")) if "quantity" in said else None
        frame = said.get("frame")
        fits = frame in COMPONENTS and group.shape == (len(COMPONENTS[frame]),)
        return Link(port, group, quantity, frame if fits else None)


def as_names(what: str, names: Any) -> list[str]:
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not all(isinstance(name, str) for name in listed):
        raise ParameterError(f"{what} takes names of the FMU's variables, not {names!r}.")
    return listed


def _quantity_by_unit(group: Group) -> Quantity | None:
    """A unit that is none of ours becomes a quantity of its own, so that rpm cannot be wired to rad/s unnoticed."""
    unit = group.unit.strip()
    powers = powers_of(unit)
    if unit in ("", "-") or powers == {}:
        return None
    if unit == "J":  # which has the base units of a torque
        return QUANTITIES["energy"]
    if powers and "rad" in powers and "elec" in f"{group.name} {group.description}".lower():
        return None  # perhaps an electrical speed or angle, and perhaps that of an electric motor's shaft
    ours = (QUANTITIES[name] for name in _BY_UNIT)
    return next((each for each in ours if powers_of(each.unit) == powers), Quantity(f"a value in {unit}", unit))
