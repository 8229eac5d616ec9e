"""MAT and NPZ files as plain trees of dicts, lists, text and arrays. Nothing in a file is ever executed."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks._base import FileError, PathLike
from .columns import first_bytes, require_size
from .libraries import reading
from .mat_check import mat_size
from .mat_values import DEEPEST, Opaque, holds_objects, plain_value, with_objects

_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_tree(path: PathLike) -> dict[str, Any] | None:
    """The variables of a MAT or NPZ file, which is known by its content; None for any other file."""
    head = first_bytes(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x93NUMPY")):
        kind, read = "NumPy", _read_numpy
    elif _HDF5 in (head[:8], head[512:520]):
        kind, read = "MAT v7.3", _read_hdf5
    elif b"\0" in head[:128] and (head[126:128] in (b"IM", b"MI") or Path(path).suffix.lower() == ".mat"):
        kind, read = "MAT", _read_mat
    else:
        return None
    with reading(path, f"a {kind} file"):
        tree = read(path)
        return with_objects(tree, path) if holds_objects(tree) else tree


def _read_numpy(path: PathLike) -> dict[str, Any]:
    if not zipfile.is_zipfile(path):
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        require_size(path, mapped.nbytes // 8)
        return {"": np.array(mapped)}
    tree: dict[str, Any] = {}
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise FileError(f"{path} is an archive, but not NPZ. Unpack it, or save a sheet as xlsx or CSV.")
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
    from scipy.io import loadmat

    with open(path, "rb") as file:
        require_size(path, mat_size(file))
        file.seek(0)
        return {name: plain_value(value) for name, value in loadmat(file).items() if not name.startswith("__")}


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
        if node.attrs.get("MATLAB_empty", 0):
            return None
        if depth > DEEPEST or "MATLAB_sparse" in node.attrs:
            return Opaque("deep" if depth > DEEPEST else "sparse")
        if isinstance(node, h5py.Group):
            fields = members(node)
            found = {name: plain(field, depth + 1) for name, field in fields.items()}
            # A struct array is stored field by field, as references that have no class of their own.
            if found and all(isinstance(found[n], list) and "MATLAB_class" not in f.attrs for n, f in fields.items()):
                return [dict(zip(found, item, strict=True)) for item in zip(*found.values(), strict=True)]
            return found
        if node.external or node.is_virtual:  # its data lie in other files
            return Opaque("elsewhere")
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
