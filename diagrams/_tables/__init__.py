"""Tables of numbers in CSV, MAT and NPZ files."""

from .binary import Opaque, read_tree
from .columns import Column, FileTable
from .csv_layout import encoding_of
from .csv_reader import read_csv

__all__ = ["Column", "FileTable", "Opaque", "encoding_of", "read_csv", "read_tree"]
