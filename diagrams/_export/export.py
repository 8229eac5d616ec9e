"""`export_c`, from the part to the files."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ...blocks._base import FileError, ParameterError, PathLike, Value, write_text
from ...blocks._core import Block
from ...blocks._symbols import CASADI_LOCK
from .._wiring.wiring import End
from .makefile import MAKEFILE
from .manifest import MARK, Manifest, Member, read_manifest
from .spelling import Dialect, prefix_for

if TYPE_CHECKING:
    from .._diagram import Diagram
    from .routine import Routine


def export_c(
    part: "Block | Diagram",
    folder: PathLike,
    *,
    name: str = "estimator",
    period: float | None = None,
    float32: bool = False,
    outputs: Iterable[str] | None = None,
    vectors: Mapping[str, Value] | None = None,
) -> list[Path]:
    """Write a sampled block or subsystem as C99, with a self-test and a Makefile. Gives the files written.

    Args:
        part: the block or subsystem.
        folder: is created if need be. It may hold other exports.
        name: starts the name of every file and symbol.
        period: the time in s between two calls of the step function, which a block with no period of its own
            takes. The default is the longest that divides every period in the part.
        float32: compute in single precision.
        outputs: the ports to give; by default all but those that are logged only on request.
        vectors: the self-test's signal for each input, as a `Signal` or an array with one row for each step. It
            also sets the width of an input that has none declared. The default is made-up waves.

    Raises:
        DiagramError: a block is continuous, cannot be traced, or draws noise.

    Example:
        >>> motor = db.Motor.load("motulator-2200w")
        >>> files = diagrams.export_c(estimators.MRAS(motor), "firmware", name="mras", period=1e-4)
        >>> files[0].name
        'mras.h'
    """
    from .selftest import self_test  # with the planner, which is slow to import
    from .vectors import simulate

    paths = check_destination(folder, name)
    made = translate(part, name, period, float32, outputs, vectors)
    tables = simulate(made.routine.harness, list(made.routine.memory))
    test = self_test(made.routine, made.dialect, tables, made.manifest.operations)
    texts = [made.header, made.code, made.manifest.text(), test, MAKEFILE]
    create_folder(folder)
    for path, text in zip(paths, texts, strict=True):
        write_text(path, text)
    return paths


@dataclass(frozen=True)
class Translation:
    """A part as C: the texts of NAME.h and NAME.c, and what they were made from."""

    header: str
    code: str
    manifest: Manifest
    routine: "Routine"
    dialect: Dialect


def translate(
    part: "Block | Diagram",
    name: str,
    period: float | None,
    float32: bool,
    outputs: Iterable[str] | None,
    vectors: Mapping[str, Value] | None,
) -> Translation:
    """The arguments are those of `export_c`."""
    from .harness import Harness
    from .routine import Routine
    from .source import CSource

    dialect = Dialect(prefix_for(name), bool(float32))
    harness = Harness(part, period, outputs, vectors)
    with CASADI_LOCK:
        routine = Routine(harness, dialect.float32)
        source = CSource(routine, dialect)
        if dialect.float32 and routine.count:
            warnings.warn(
                f"{harness.title} reads the time, which single precision keeps to seven digits: to 0.06 ms after ten "
                "minutes, and to 8 ms after a day. For long runs, make the signal an input, or export in double.",
                stacklevel=3,
            )
        manifest = _manifest(name, dialect, routine, source.operations)
        return Translation(source.header(), source.code(), manifest, routine, dialect)


def create_folder(folder: PathLike) -> None:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot create the folder {folder}: {error.strerror or error}.") from None


def check_name_and_folder(folder: Path, name: str) -> None:
    if not isinstance(name, str) or not name.strip():
        raise ParameterError(f"An export's name must be text that is not empty, not {name!r}.")
    if not (nearest := next(path for path in (folder, *folder.absolute().parents) if path.exists())).is_dir():
        raise FileError(f"Cannot export to {folder}: {nearest} is a file. Give a folder.")


def check_destination(folder: PathLike, name: str) -> list[Path]:
    """The files of an export, once it is clear that they would overwrite nothing else."""
    folder = Path(folder)
    check_name_and_folder(folder, name)
    prefix = prefix_for(name)
    paths = [*(folder / (prefix + end) for end in (".h", ".c", ".json", "-selftest.c")), folder / "Makefile"]
    for path in paths:
        if path.exists() and not (path.is_file() and MARK.encode() in path.read_bytes()[:200]):
            raise FileError(f"Cannot export to {folder}: {path} is not from an export. Move it, or use another folder.")
    if paths[2].exists():
        try:
            earlier = read_manifest(paths[2]).name
        except FileError:
            earlier = name
        if earlier != name:
            raise FileError(f"{name!r} would overwrite the export {earlier!r} in {folder}. Pick another name.")
    return paths


def _manifest(name: str, dialect: Dialect, routine: "Routine", operations: int) -> Manifest:
    harness = routine.harness

    def ports(ends: Mapping[str, End], direct: list[str]) -> tuple[Member, ...]:
        members = []
        for port, end in ends.items():
            kind = harness.type_of(end)
            quantity, unit = (kind.quantity.name, kind.quantity.unit) if kind.quantity else (None, "")
            members.append(Member(port, kind.shape or (), quantity, unit, kind.frame, port in direct))
        return tuple(members)

    units = {tunable.path: tunable.rules.unit for tunable in routine.tunables.offered}
    parameters = tuple(Member(member, f.shape, unit=units[f.path]) for f, member in routine.params.members.items())
    inputs, outputs = ports(harness.inputs, routine.direct), ports(harness.outputs, [])
    period = float(harness.period)
    return Manifest(name, dialect.prefix, period, dialect.float32, operations, inputs, outputs, parameters)
