"""MATLAB's values as plain ones. Its objects, such as tables and timeseries, are read by mat-io."""

import importlib
import io
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks._base import FileError, PathLike
from .columns import Bundle, Series, require_size
from .libraries import INSTALL
from .mat_check import mat_size

DEEPEST = 12
_DEEPEST_OBJECT = 24  # a Simulink dataset spends several levels on each of its own
_MOST_OBJECTS = 100_000  # objects may refer to each other in circles
_SAVE_AGAIN = (
    "Save them again as plain arrays: t = ts.Time; i_a = squeeze(ts.Data); save('run.mat', 't', 'i_a', ...), or set "
    "the To Workspace block's format to Structure With Time"
)
_REASONS = {
    "MATLAB": f"MATLAB objects, such as tables and timeseries, need the package mat-io: {INSTALL}. {_SAVE_AGAIN}",
    "unknown": f"these MATLAB objects are damaged, or of a class that cannot be read. {_SAVE_AGAIN}",
    "pickled": "pickled Python objects are not safe to read. Save them again as arrays of numbers",
    "sparse": "it is sparse. Save full(...) of it",
    "deep": "it is nested too deeply",
    "elsewhere": "its data lie in other files",
    "Octave": "its type is not read from Octave's text. Save the file again with save('-v7', ...)",
}
_SECONDS = {"weeks": 604800.0, "days": 86400.0, "hours": 3600.0, "minutes": 60.0}
_SECONDS |= {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}


@dataclass(frozen=True)
class Opaque:
    """A value that is not read."""

    kind: str

    @property
    def reason(self) -> str:
        return _REASONS[self.kind]


def plain_value(value: Any, depth: int = 0) -> Any:
    """What SciPy read, as dicts, lists, text and arrays."""
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject | matlab.MatlabFunction):
        return Opaque("MATLAB" if isinstance(value, matlab.MatlabOpaque) else "unknown")
    if depth > DEEPEST:
        return Opaque("deep")
    if not isinstance(value, np.ndarray):
        return Opaque("sparse") if hasattr(value, "toarray") else None
    return _unpacked(value, lambda item: plain_value(item, depth + 1))


def _unpacked(value: Any, inner: Any) -> Any:
    """A struct, a cell array or text, with `inner` applied to each member."""
    if value.dtype.names:
        items = [{name: inner(item[name]) for name in value.dtype.names} for item in value.ravel()]
        return items[0] if len(items) == 1 else items
    if value.dtype == object:
        return [inner(item) for item in value.ravel()]
    if value.dtype.kind in "UT":
        return "".join(value.ravel()) if value.size < 2 else [str(text).strip() for text in value.ravel()]
    return value


def holds_objects(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(holds_objects, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Opaque) and value.kind == "MATLAB"


def with_objects(tree: dict[str, Any], path: PathLike) -> dict[str, Any]:
    """The file again, with its objects; or the tree as it is, where mat-io is not installed."""
    try:
        matio = importlib.import_module("matio")
    except ImportError:
        return tree
    plain = {name: value for name, value in tree.items() if not holds_objects(value)}
    try:
        _check_objects(path)
        variables = matio.load_from_mat(str(path), add_table_attrs=True)
        objects = _Objects(path)
        wanted = [name for name in variables if name not in plain and not name.startswith("__")]
        return plain | {name: objects.plain(variables[name], 0) for name in wanted}
    except FileError:
        raise
    except Exception:  # of any kind; the file's arrays can still serve
        return {name: _given_up(value) for name, value in tree.items()}


def _given_up(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _given_up(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_given_up(item) for item in value]
    return Opaque("unknown") if holds_objects(value) else value


def _check_objects(path: PathLike) -> None:
    """The objects' data lie apart from the variables, and mat-io checks neither their size nor their frame."""
    import h5py
    from scipy.io import loadmat

    if not h5py.is_hdf5(path):
        with open(path, "rb") as stream:
            header = stream.read(128)
        inner = loadmat(path, variable_names=["__function_workspace__"], appendmat=False)
        if "__function_workspace__" in inner:  # a MAT file of its own, with a header of 8 bytes
            require_size(path, mat_size(io.BytesIO(header + inner["__function_workspace__"].tobytes()[8:])))
        return
    numbers = 0

    def count(name: str, link: Any) -> None:
        nonlocal numbers
        node = file[name] if isinstance(link, h5py.HardLink) else None
        if node is None or (isinstance(node, h5py.Dataset) and (node.external or node.is_virtual)):
            raise ValueError(f"{name} lies in another file")
        numbers += 1000 + (math.prod(node.shape or ()) if isinstance(node, h5py.Dataset) else 0)

    with h5py.File(path, "r") as file:
        file.visititems_links(count)
    require_size(path, numbers)


class _Objects:
    """Turns what mat-io read into plain values, a `Series` for each timeseries and a `Bundle` for each table."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._visited = 0

    def plain(self, value: Any, depth: int) -> Any:
        self._visited += 1
        if depth > _DEEPEST_OBJECT or self._visited > _MOST_OBJECTS:
            return Opaque("deep")
        if hasattr(value, "columns"):
            return _table(value)
        if isinstance(value, np.ndarray):
            return _unpacked(value, lambda item: self.plain(item, depth + 1))
        if not isinstance(properties := getattr(value, "properties", None), dict):
            return Opaque("sparse" if hasattr(value, "toarray") else "unknown")
        fields = {name: self.plain(item, depth + 1) for name, item in properties.items()}
        if value.classname == "timeseries":
            return self._timeseries(fields)
        if value.classname.startswith("tsdata."):
            return fields
        if value.classname == "Simulink.SimulationOutput" and isinstance(fields.get("Data"), dict):
            return fields["Data"]
        found = _series_in(fields)  # a dataset, a logged signal or a collection
        if len(found) == 1 and isinstance(name := fields.get("Name"), str) and "Values" in fields:
            found[0].name = name or found[0].name
        return Bundle(found) if found else Opaque("unknown")

    def _timeseries(self, fields: dict[str, Any]) -> Series | Opaque:
        timing, storage = (_fields(fields.get(name)) for name in ("TimeInfo", "Storage_"))
        values = _first(fields.get("Data_"), fields.get("Data"), storage.get("Data"))
        if values is None:
            return Opaque("unknown")
        times = _first(timing.get("Time_"), fields.get("Time_"), fields.get("Time"))
        if times is None:  # even times are kept as a start, a step and a length
            start, step, length = (_first(timing.get(name)) for name in ("Start_", "Increment_", "Length"))
            if step is None or length is None:
                return Opaque("unknown")
            require_size(self._path, int(length.item()))
            times = (0.0 if start is None else start.item()) + step.item() * np.arange(int(length.item()))
        times = np.ravel(times) * _SECONDS.get(str(timing.get("Units")), 1.0)
        unit = _fields(fields.get("DataInfo")).get("Units")
        name = fields.get("Name")
        name = name if isinstance(name, str) and name != "unnamed" else ""
        return Series(name.strip("<>"), values, unit if isinstance(unit, str) else "", times)


def _fields(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _first(*values: Any) -> Any:
    """The first that is an array with anything in it."""
    return next((value for value in values if isinstance(value, np.ndarray) and value.size), None)


def _series_in(value: Any) -> list[Series]:
    if isinstance(value, dict | list):
        return [s for item in (value.values() if isinstance(value, dict) else value) for s in _series_in(item)]
    return value.series if isinstance(value, Bundle) else [value] if isinstance(value, Series) else []


def _table(frame: Any) -> Bundle:
    """A table or a timetable. mat-io splits a variable of several columns, but lists its unit once."""
    names = [str(name) for name in frame.columns]
    units = frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or []
    stems = names if len(units) == len(names) else [n.rpartition("_")[0] if _is_part(n, names) else n for n in names]
    variables = list(dict.fromkeys(stems))
    unit_of = dict(zip(variables, units, strict=True)) if len(variables) == len(units) else {}
    times = None
    if frame.index.dtype.kind in "mM":
        index = frame.index - frame.index[0] if frame.index.dtype.kind == "M" else frame.index
        times = index.to_numpy() / np.timedelta64(1, "s")
    columns = zip(names, stems, frame.columns, strict=True)
    return Bundle([Series(name, frame[key], unit_of.get(stem, ""), times) for name, stem, key in columns])


def _is_part(name: str, names: list[str]) -> bool:
    stem, _, number = name.rpartition("_")
    return number.isdigit() and f"{stem}_1" in names and f"{stem}_2" in names
