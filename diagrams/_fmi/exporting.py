"""`export_fmu`, from the part to the archive."""

import math
import tempfile
import uuid
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

import numpy as np

from ...blocks._base import FileError, PathLike, Value, atomic_write
from ...blocks._core import Block
from .._export.export import Translation, check_name_and_folder, create_folder, translate
from .._export.manifest import MARK
from .._export.spelling import prefix_for
from .extra import fmpy_folder

if TYPE_CHECKING:
    from .._diagram import Diagram
    from .variables import Variable, Variables

_HEADERS = ("fmi2Functions.h", "fmi2FunctionTypes.h", "fmi2TypesPlatform.h")
_KINDS = {"input": "InputKind", "output": "OutputKind", "fixed": "FixedKind", "tunable": "TunableKind"}


def export_fmu(
    part: "Block | Diagram",
    folder: PathLike,
    *,
    name: str | None = None,
    period: float | None = None,
    float32: bool = False,
    outputs: Iterable[str] | None = None,
    vectors: Mapping[str, Value] | None = None,
    platforms: str | Iterable[str] | None = None,
) -> Path:
    """Write a sampled block or subsystem as an FMI 2.0 co-simulation FMU, with its sources. Gives the file written.

    It takes whatever `export_c` takes, and needs the `fmi` extra.

    Args:
        part: the block or subsystem.
        folder: where to write NAME.fmu; it is created if need be. A path that ends in .fmu is the file itself.
        name: of the model and its file. The default is "estimator", or the name of the file that is given.
        period: the time in s between two ticks, which a block with no period of its own takes. The default is the
            longest that divides every period in the part.
        float32: compute in single precision, as firmware would. The variables are doubles all the same.
        outputs: the ports to give; by default all but those that are logged only on request.
        vectors: a `Signal` or rows of numbers for each input. They only set the width of one that declares none.
        platforms: whose binaries to build, from "windows", "macos" and "linux", or "all". The default is this
            machine alone, with its own compiler. An empty list gives an FMU with sources only.

    Raises:
        DiagramError: a block is continuous, cannot be traced, or draws noise.
        FileError: there is no compiler, or the file would replace one that is not from an export.
    """
    from .binaries import build, compilers_for
    from .description import model_description
    from .variables import Variables

    path, name = fmu_destination(folder, name)
    compilers = compilers_for(platforms)
    made = translate(part, name, period, float32, outputs, vectors)
    variables = Variables(made)
    prefix = made.manifest.prefix
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, made.header + made.code + _wrapper(made, variables, ''))}}}"
    source_file = f"{prefix}-fmu.c"
    files = {
        "modelDescription.xml": model_description(made, variables, guid, source_file),
        f"sources/{source_file}": _wrapper(made, variables, guid).encode(),
        f"sources/{prefix}.c": made.code.encode(),
        f"sources/{prefix}.h": made.header.encode(),
        **{f"sources/standard/{header}": (fmpy_folder() / "c-code" / header).read_bytes() for header in _HEADERS},
    }
    with tempfile.TemporaryDirectory(prefix="driveblocks-", ignore_cleanup_errors=True) as scratch:
        Path(scratch, "sources", "standard").mkdir(parents=True)
        for inner, content in files.items():
            Path(scratch, inner).write_bytes(content)
        source = Path(scratch, "sources", source_file)
        files.update(build(platform, commands, source, prefix) for platform, commands in compilers.items())
    create_folder(path.parent)
    _write_archive(path, files)
    return path


def fmu_destination(folder: PathLike, name: str | None) -> tuple[Path, str]:
    """The file and the model's name, once it is clear that FMPy is there and that nothing else is overwritten."""
    fmpy_folder()
    given = Path(folder)
    is_file = given.suffix.lower() == ".fmu" and not given.is_dir()
    if name is None:
        name = given.stem if is_file else "estimator"
    check_name_and_folder(given.parent if is_file else given, name)
    path = given if is_file else given / f"{prefix_for(name)}.fmu"
    if path.exists():
        try:
            with zipfile.ZipFile(path) as earlier:
                comment = earlier.comment
        except (OSError, zipfile.BadZipFile):
            comment = b""
        if comment != MARK.encode():
            raise FileError(f"Cannot export to {path}: that is not from an export. Move it, or use another name.")
    return path, name


def _wrapper(made: Translation, variables: "Variables", guid: str) -> str:
    largest = float(np.finfo(np.float32 if made.manifest.float32 else np.float64).max)
    return Template(Path(__file__).with_name("wrapper.c").read_text("utf-8")).substitute(
        name=made.manifest.prefix,
        guid=guid,
        period=repr(made.manifest.period),
        variables="\n".join(_table_row(variable, largest) for variable in variables.all),
    )


def _table_row(variable: "Variable", largest: float) -> str:
    """NaN stands for no strict lower limit, since nothing compares as at or below it."""
    rules = variable.rules
    widest = math.inf if rules.infinite else largest
    limits = (
        math.nan if rules.above is None else rules.above,
        -widest if rules.at_least is None else rules.at_least,
        widest if rules.at_most is None else rules.at_most,
    )
    spelt = {"nan": "(double)NAN", "inf": "HUGE_VAL", "-inf": "-HUGE_VAL"}
    numbers = ", ".join(spelt.get(text := repr(float(limit)), text) for limit in limits)
    kind = _KINDS[variable.variability if variable.causality == "parameter" else variable.causality]
    return f'    {{"{variable.name}", offsetof(Model, {variable.place}), {kind}, {numbers}}},'


def _write_archive(path: Path, files: Mapping[str, bytes]) -> None:
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.comment = MARK.encode()
        for inner, content in files.items():
            entry = zipfile.ZipInfo(inner)  # with no date, so that the same export is the same file
            entry.create_system = 3  # Unix, whose permissions follow
            entry.external_attr = (0o100755 if inner.startswith("binaries/") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
