"""Telling a file's format by its content, and reading it."""

from typing import Any

from ...blocks._base import FileError, PathLike
from . import comtrade_files, labview, loggers, octave, sheets
from .binary import read_tree
from .columns import Bundle, FileTable, first_bytes
from .csv_reader import read_csv

_REFUSED = {
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd"): "compressed. Unpack it first",
    (b"Octave-1-",): f"in Octave's own binary format. {octave.SAVE_AGAIN}",
    (b"TDSh",): "only the index of a TDMS file. Give the .tdms file itself",
}
_BY_START = {
    b"TDSm": loggers.read_tdms,
    b"MDF     ": loggers.read_mdf,
    b"UnFinMF ": loggers.read_mdf,
    b"PAR1": loggers.read_parquet,
}


def read_file(path: PathLike) -> list[FileTable] | Bundle | dict[str, Any]:
    """The tables of a text file or a workbook, the channels of a logger's file, or a tree of variables."""
    head = first_bytes(path)
    for starts, advice in _REFUSED.items():
        if head.startswith(starts):
            raise FileError(f"{path} is {advice}.")
    for start, read in _BY_START.items():
        if head.startswith(start):
            return read(path)
    if sheets.is_workbook(path, head):
        return sheets.read_sheets(path)
    if configuration := comtrade_files.configuration_of(path, head):
        return comtrade_files.read_comtrade(configuration)
    if (tree := read_tree(path)) is not None:
        return tree
    if labview.is_labview(path, head):
        return labview.read_labview(path)
    if octave.is_octave(head):
        return octave.read_octave(path)
    return [read_csv(path)]
