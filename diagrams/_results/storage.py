"""Saving and loading results.

MAT and NPZ files hold one plain array for each signal, one for each clock (`t` is the fastest, then `t2` and
so on), and the text `driveblocks`: JSON that says which is which.
"""

import json
import re
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ...blocks._base import Array, FileError, PathLike, atomic_write, writable
from ...blocks._core import COMPONENTS, Quantity
from .csv_form import signals_of, write_csv
from .signal import Signal

FORMAT_VERSION = 1
INDEX = "driveblocks"
TIMINGS = ("simulated_seconds", "compile_seconds", "run_seconds")
_LARGEST_IN_MAT = 2**31 - 1024


class Contents(NamedTuple):
    """What a file keeps of a result. `timings` has the seconds simulated, spent compiling and spent running."""

    signals: list[Signal]
    name: str
    settings: Mapping[str, Any]
    timings: Mapping[str, float]
    stop_reason: str | None = None
    crossings: Mapping[str, Array] | None = None


def check_result_path(path: PathLike) -> None:
    """Refuse a name or a folder that `Result.save` would refuse."""
    if Path(path).suffix.lower() not in (".csv", ".mat", ".npz"):
        raise FileError(f"Cannot write {path}: the name must end in .csv, .mat or .npz.")
    writable(path)


def save_result(result: Contents, path: PathLike) -> None:
    check_result_path(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        write_csv(result.signals, path)
        return
    arrays = _arrays(result, for_matlab=suffix == ".mat")
    if suffix == ".mat" and any(np.asarray(array).nbytes > _LARGEST_IN_MAT for array in arrays.values()):
        raise FileError(f"Cannot write {path}: a MAT file holds no signal above 2 GB. Save as .npz, or decimate.")
    with atomic_write(path) as file:
        (_write_mat if suffix == ".mat" else _write_npz)(file, arrays)


def _write_mat(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    from scipy.io import savemat

    savemat(file, arrays, oned_as="column")


def _write_npz(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    np.savez(file, **arrays)


def _free_name(wanted: str, taken: Container[str]) -> str:
    name, count = wanted, 1
    while name in taken or name in (INDEX, "file", "allow_pickle"):  # the last two are arguments of np.savez
        count += 1
        name = f"{wanted}{count}"
    return name


def _arrays(result: Contents, for_matlab: bool) -> dict[str, Any]:
    clocks: dict[str, Array] = {}
    clock_of = {}
    for signal in sorted(result.signals, key=len, reverse=True):
        same = (name for name, t in clocks.items() if t is signal.t or np.array_equal(t, signal.t))
        clock_of[signal.name] = next(same, None) or _free_name("t", clocks)
        clocks[clock_of[signal.name]] = signal.t
    arrays: dict[str, Any] = dict(clocks)
    entries = []
    for signal in result.signals:
        if for_matlab:
            wanted = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", signal.name, flags=re.ASCII))[:58]
        else:
            wanted = re.sub(r"[/\\\0]", "_", signal.name)
        variable = _free_name(wanted, arrays)
        arrays[variable] = signal.values
        entries.append(
            {
                "name": signal.name,
                "variable": variable,
                "time": clock_of[signal.name],
                "shape": signal.values.shape[1:],
                "quantity": signal.quantity.name if signal.quantity else None,
                "unit": signal.unit,
                "frame": signal.frame,
                "held": signal.held,
            }
        )
    index = {"format_version": FORMAT_VERSION, "name": result.name, "settings": result.settings, "signals": entries}
    index |= result.timings
    if result.stop_reason or result.crossings:  # a reader that does not know these two passes over them
        index |= {"stop_reason": result.stop_reason, "crossings": result.crossings}
    return arrays | {INDEX: json.dumps(index, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))}


def load_result(path: PathLike) -> Contents:
    from .._tables import read_file  # a run need not wait for the readers

    tree = read_file(path)
    if isinstance(tree, list):
        signals = signals_of(tree)
        return Contents(
            signals, Path(path).stem, {}, {"simulated_seconds": float(signals[0].t[-1]) if signals else 0.0}
        )
    if not isinstance(tree, dict) or INDEX not in tree:
        raise FileError(f"{path} is not a saved result. Read other files with studies.Recording.load.")
    return contents_of(tree, path)


def contents_of(tree: Mapping[str, Any], path: PathLike) -> Contents:
    """The result in the variables of a MAT or NPZ file."""
    try:
        index = json.loads(str(tree[INDEX]))
        if (version := index["format_version"]) > FORMAT_VERSION:
            raise FileError(
                f"{path} has format version {version}, but this release reads up to {FORMAT_VERSION}. "
                "Upgrade driveblocks."
            )
        clocks = {entry["time"]: np.asarray(tree[entry["time"]], dtype=float).ravel() for entry in index["signals"]}
        signals = [_signal(entry, clocks[entry["time"]], tree[entry["variable"]]) for entry in index["signals"]]
        timings = {name: float(index[name]) for name in TIMINGS}
        crossings = {name: np.array(times, dtype=float) for name, times in dict(index.get("crossings") or {}).items()}
        reason = str(index.get("stop_reason") or "") or None
        return Contents(signals, str(index["name"]), dict(index["settings"] or {}), timings, reason, crossings)
    except FileError:
        raise
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise FileError(f"{path} is damaged: its arrays do not match its index {INDEX!r} ({problem}).") from None


def _signal(entry: Mapping[str, Any], t: Array, values: Any) -> Signal:
    if entry["frame"] not in (None, *COMPONENTS):
        raise ValueError(f"there is no frame {entry['frame']!r}")
    quantity = Quantity(str(entry["quantity"]), str(entry["unit"])) if entry["quantity"] else None
    values = np.asarray(values, dtype=float).reshape(len(t), *entry["shape"])
    return Signal(str(entry["name"]), t, values, quantity, entry["frame"], held=bool(entry["held"]))
