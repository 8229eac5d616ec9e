"""An export as a subsystem, to run the C code itself in a simulation."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...blocks._base import Array, FileError, ParameterError, PathLike, Value, suggest
from ...blocks._core import Block, Declaration, Input, Output, Quantity, State, parameter
from ...blocks._symbols import TraceError, is_traced
from .._wiring.wiring import End, Wiring
from .manifest import MARK, Manifest, Member, read_manifest

if TYPE_CHECKING:
    from .library import Library


def _port_type(member: Member) -> dict[str, Any]:
    quantity = Quantity(member.quantity, member.unit) if member.quantity else "any"
    return {"quantity": quantity, "frame": member.frame, "shape": member.shape}


def _spans(members: Sequence[Member]) -> list[slice]:
    edges = itertools.accumulate((member.size for member in members), initial=0)
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


class _Gather(Block):
    """The input struct twice: whole, and with zeros for the inputs that the outputs need not wait for."""

    members: Any
    whole = Output("any")
    direct = Output("any")

    def declare(self) -> list[Declaration]:
        ports = (Input(**_port_type(member), name=f"u{n}", gaps=True) for n, member in enumerate(self.members))
        return [*super().declare(), *ports]

    def output(self, **inputs: Value) -> Value:
        whole = [np.ravel(value) for value in inputs.values()]
        direct = [u if member.direct else np.zeros(member.size) for u, member in zip(whole, self.members, strict=True)]
        return (np.concatenate(whole), np.concatenate(direct)) if whole else (0.0, 0.0)


class _Scatter(Block):
    members: Any
    u = Input("any")

    def declare(self) -> list[Declaration]:
        return [*super().declare(), *(Output(**_port_type(m), name=f"y{n}") for n, m in enumerate(self.members))]

    def output(self, u: Value) -> Value:
        pairs = enumerate(zip(_spans(self.members), self.members, strict=True))
        return {f"y{n}": np.reshape(u[span], member.shape) for n, (span, member) in pairs}


class _Code(Block):
    """Steps a copy of the state for the outputs, and again for the next state once every input is known."""

    files: Any = parameter(role="data")
    parameters: Value = parameter(infinite=True)
    whole = Input("any", gaps=True)
    direct = Input("any", gaps=True)
    state = State("_start")

    @property
    def _library(self) -> "Library":
        from .library import library

        return library(*self.files)

    def prepare(self) -> None:
        if np.shape(self.parameters) != self._library.defaults.shape:
            raise self.refuse("give load_c the parameters by name.")
        self._start = self._library.init(self.parameters)

    def declare(self) -> list[Declaration]:
        return [*super().declare(), Output("any", shape=sum(m.size for m in self.files[0].outputs), name="y")]

    def _step(self, state: Value, inputs: Value) -> tuple[Array, Array]:
        if is_traced(state):
            raise TraceError("it calls the loaded C code at every tick")
        return self._library.step(state, self.parameters, inputs)

    def output(self, state: Value, direct: Value) -> Value:
        return self._step(state, direct)[0]

    def update(self, state: Value, whole: Value) -> Value:
        return self._step(state, whole)[1]

    def caption(self) -> str:
        return f"{self.files[0].prefix}.c"


def load_c(path: PathLike, parameters: Mapping[str, Value]) -> Wiring:
    """Compile an export, and wire it with the ports and period of the original."""
    from .library import library

    described = _find_manifest(Path(path))
    manifest = read_manifest(described)
    try:
        header, code = (described.with_name(manifest.prefix + end).read_bytes() for end in (".h", ".c"))
    except OSError as error:
        raise FileError(f"Cannot read {error.filename}: {error.strerror or error}. Export again.") from None
    numbers = _override(manifest, library(manifest, header, code).defaults, parameters)
    wiring = Wiring(manifest.name, manifest.period)
    wiring.add("inputs", _Gather(manifest.inputs))
    wiring.add("code", _Code((manifest, header, code), numbers))
    wiring.add("outputs", _Scatter(manifest.outputs))
    for port in ("whole", "direct"):
        wiring.connect(End("inputs", port), [End("code", port)])
    wiring.connect(End("code", "y"), [End("outputs", "u")])
    for n, member in enumerate(manifest.inputs):
        port_in = wiring.add_input(Input(name=member.name, **_port_type(member)))
        wiring.connect(port_in, [End("inputs", f"u{n}")])
    for n, member in enumerate(manifest.outputs):
        wiring.add_output(member.name, End("outputs", f"y{n}"))
    return wiring


def _find_manifest(path: Path) -> Path:
    if not path.is_dir():
        return path.with_suffix(".json")
    found = sorted(p for p in path.glob("*.json") if p.is_file() and MARK.encode() in p.read_bytes()[:200])
    if not found:
        raise FileError(f"There is no export in {path}. Write one with export_c.")
    if len(found) > 1:
        raise FileError(f"{path} holds several exports. Name one: {', '.join(p.stem + '.h' for p in found)}.")
    return found[0]


def _override(manifest: Manifest, defaults: Array, changes: Mapping[str, Value]) -> Array:
    numbers = defaults.copy()
    members = {m.name: (m, span) for m, span in zip(manifest.parameters, _spans(manifest.parameters), strict=True)}
    for name, value in changes.items():
        if name not in members:
            raise ParameterError(f"{manifest.prefix}_params has no member {name!r}. {suggest(name, members)}")
        member, span = members[name]
        try:
            numbers[span] = np.broadcast_to(np.asarray(value, dtype=float), member.shape).ravel()
        except (TypeError, ValueError):
            numbers[span] = np.nan
        if np.isnan(numbers[span]).any():
            raise ParameterError(f"{name} must be numbers of shape {member.shape}, not {value!r}.")
    return numbers
