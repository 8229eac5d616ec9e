"""MAT and NPZ files as plain trees of dicts, lists, text and arrays. Nothing in a file is ever executed."""

import math
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks._base import FileError, PathLike
from .columns import first_bytes, require_size
from .mat_check import mat_size

_DEEPEST = 12
_HDF5 = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save the sheet as CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"TDSm": "a TDMS file. Export it as CSV",
    b"MDF     ": "an MDF file. Export it as CSV or MAT",
}


@dataclass(frozen=True)
class Opaque:
    """An object that only the program that saved it can read."""

    kind: str


def read_tree(path: PathLike) -> dict[str, Any] | None:
    """The variables of a MAT or NPZ file, which is known by its content; None for any other file."""
    head = first_bytes(path)
    for start, advice in _FOREIGN.items():
        if head.startswith(start):
            raise FileError(f"{path} is {advice}.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x93NUMPY")):
        kind, read = "NumPy", _read_numpy
    elif _HDF5 in (head[:8], head[512:520]):
        kind, read = "MAT v7.3", _read_hdf5
    elif b"\0" in head[:128] and (head[126:128] in (b"IM", b"MI") or Path(path).suffix.lower() == ".mat"):
        kind, read = "MAT", _read_mat
    else:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read(path)
    except FileError:
        raise
    except Exception as error:  # these libraries raise errors of every kind on a damaged file
        raise FileError(f"{path} is damaged or cut short: it cannot be read as a {kind} file ({error}).") from None


def _read_numpy(path: PathLike) -> dict[str, Any]:
    if not zipfile.is_zipfile(path):
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        require_size(path, mapped.nbytes // 8)
        return {"": np.array(mapped)}
    tree: dict[str, Any] = {}
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise FileError(f"{path} is a spreadsheet or an archive, not NPZ. Save the sheet as CSV, or unpack it.")
        require_size(path, sum(member.file_size for member in members) // 8)
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                try:
                    tree[name] = np.lib.format.read_array(file, allow_pickle=False)
                except ValueError as error:
                    if "allow_pickle" not in str(error):
                        raise
                    tree[name] = Opaque("pickled")
                    continue
                if file.read(1):  # reaching the end also checks the CRC
                    raise ValueError(f"{name} is longer than its header says")
    return tree


def _read_mat(path: PathLike) -> dict[str, Any]:
    from scipy.io import loadmat, matlab

    def plain(value: Any, depth: int) -> Any:
        if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject | matlab.MatlabFunction):
            return Opaque("MATLAB")
        if not isinstance(value, np.ndarray) or depth > _DEEPEST:
            return None
        if value.dtype.names:
            items = [{name: plain(item[name], depth + 1) for name in value.dtype.names} for item in value.ravel()]
            return items[0] if len(items) == 1 else items
        if value.dtype == object:
            return [plain(item, depth + 1) for item in value.ravel()]
        if value.dtype.kind == "U":
            return "".join(value.ravel()) if value.size < 2 else [str(text).strip() for text in value.ravel()]
        return value

    with open(path, "rb") as file:
        require_size(path, mat_size(file))
        file.seek(0)
        return {name: plain(value, 0) for name, value in loadmat(file).items() if not name.startswith("__")}


def _read_hdf5(path: PathLike) -> dict[str, Any]:
    import h5py

    numbers = 0

    def members(group: Any) -> dict[str, Any]:
        inside = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
        return {name: group[name] for name in inside if not name.startswith("#")}

    def plain(node: Any, depth: int) -> Any:
        nonlocal numbers
        numbers += 1000 + (math.prod(node.shape or ()) if isinstance(node, h5py.Dataset) else 0)
        require_size(path, numbers)
        kind = node.attrs.get("MATLAB_class", b"")
        if "MATLAB_object_decode" in node.attrs:
            return Opaque("MATLAB")
        if depth > _DEEPEST or node.attrs.get("MATLAB_empty", 0) or "MATLAB_sparse" in node.attrs:
            return None
        if isinstance(node, h5py.Group):
            fields = members(node)
            found = {name: plain(field, depth + 1) for name, field in fields.items()}
            # A struct array is stored field by field, as references that have no class of their own.
            if found and all(isinstance(found[n], list) and "MATLAB_class" not in f.attrs for n, f in fields.items()):
                return [dict(zip(found, item, strict=True)) for item in zip(*found.values(), strict=True)]
            return found
        if node.external or node.is_virtual:  # its data lie in other files
            return None
        value = np.asarray(node[()])
        if h5py.check_ref_dtype(node.dtype):
            return [plain(node.file[reference], depth + 1) for reference in value.ravel()]
        if kind in (b"char", "char"):
            texts = ["".join(map(chr, row)).strip() for row in np.atleast_2d(value.T)]
            return texts[0] if len(texts) == 1 else texts
        if value.dtype.names == ("real", "imag"):
            value = value["real"] + 1j * value["imag"]
        return value.T if kind else value

    with h5py.File(path, "r") as file:
        return {name: plain(node, 0) for name, node in members(file).items()}
