"""A motor as a TOML file."""

import dataclasses
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

from .._base.errors import FileError, ParameterError, suggest
from .._base.files import PathLike, write_text
from .._base.toml import read_toml, toml_value
from .._core.parameters import Parameters, given, rules_of
from .catalogue import RATIOS

FORMAT = 2
_SINCE_FORMAT_2 = ("second_cage", "power_factor", "efficiency", *RATIOS)
"""A motor with none of these is written as format 1, so that older releases open it."""
_Motor = TypeVar("_Motor", bound=Parameters)
_BUILT_IN = resources.files(__package__) / "motors"


def built_in_names() -> list[str]:
    return sorted(entry.name.removesuffix(".toml") for entry in _BUILT_IN.iterdir() if entry.name.endswith(".toml"))


def load_motor(source: PathLike, motor: type[_Motor], rated: type[Parameters]) -> _Motor:
    """`motor` and `rated` are the classes that the file's two tables fill."""
    if isinstance(source, str) and source.lower() in built_in_names():
        with resources.as_file(_BUILT_IN / f"{source.lower()}.toml") as path:
            return load_motor(path, motor, rated)
    if not Path(source).exists():
        raise FileError(
            f"There is no motor file {str(source)!r}, nor a built-in motor of that name. "
            f"{suggest(source, built_in_names())}"
        )
    values = _arguments(read_toml(source, FORMAT), motor, rated, source, "")
    try:
        if "rated" in values:
            values["rated"] = rated(**_arguments(values["rated"], rated, motor, source, "rated."))
        return motor(**{"name": Path(source).stem, **values})
    except ParameterError as error:
        raise FileError(f"{source}: {error}") from None


def _arguments(
    table: Any, cls: type[Parameters], other: type[Parameters], path: PathLike, prefix: str
) -> dict[str, Any]:
    """A table's entries under the names of a class's parameters, whatever their letter case."""
    if not isinstance(table, dict):
        raise FileError(f"{path}: `rated` must be a table. Write [rated] on a line, with its values below.")
    names = {name.lower(): name for name in rules_of(cls)}
    values: dict[str, Any] = {}
    for key, value in table.items():
        name = names.get(key.lower())
        if name is None:
            place = "above" if prefix else "below"
            elsewhere = key.lower() in map(str.lower, rules_of(other))
            hint = f"Move it {place} the line [rated]." if elsewhere else suggest(key, names.values())
            raise FileError(f"{path}: unknown key {prefix + key!r}. {hint}")
        if name in values:
            raise FileError(f"{path}: {prefix}{name} is given twice, in different letter case. Remove one.")
        values[name] = value
    fields = dataclasses.fields(cls)
    if missing := [prefix + f.name for f in fields if f.default is dataclasses.MISSING and f.name not in values]:
        raise FileError(f"{path} lacks {', '.join(missing)}. Add a line `name = value` for each.")
    return values


def save_motor(motor: Parameters, rated: Parameters | None, path: PathLike) -> None:
    is_newer = any(getattr(part, name, None) is not None for part in (motor, rated) for name in _SINCE_FORMAT_2)
    version = FORMAT if is_newer else 1
    lines = ["# The T circuit per phase of the star equivalent, in SI units.", f"format = {version}", *_lines(motor)]
    if rated:
        lines += ["", "[rated]", *_lines(rated)]
    write_text(path, "\n".join([*lines, ""]))


def _lines(parameters: Parameters) -> list[str]:
    rules = rules_of(type(parameters))
    defaults = {f.name: f.default for f in dataclasses.fields(parameters)}
    return [
        f"{name} = {toml_value(value)}" + (f"  # {rules[name].unit}" if rules[name].unit else "")
        for name, value in given(parameters).items()
        if name != "rated" and value != defaults[name]
    ]
