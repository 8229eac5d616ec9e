"""Tables of numbers in files: text, spreadsheets, arrays, and the formats of data loggers."""

from .columns import Bundle, Column, FileTable, Series, require_size
from .csv_layout import encoding_of
from .formats import read_file
from .mat_values import Opaque

__all__ = ["Bundle", "Column", "FileTable", "Opaque", "Series", "encoding_of", "read_file", "require_size"]
