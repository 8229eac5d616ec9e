"""Checking the frame of a MAT v5 file. SciPy and mat-io both trust it, and a damaged one can crash the process."""

import math
import struct
import zlib
from typing import BinaryIO

from .columns import MOST_NUMBERS

_MATRIX, _COMPRESSED = 14, 15
_DATA = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800


def mat_size(file: BinaryIO) -> int:
    """How many numbers the file holds, or as many as pass the limit. Raises ValueError if it is malformed."""
    header = file.read(128)
    if 0 in header[:4]:  # version 4 is read in Python, and is never compressed
        return file.seek(0, 2) // 8
    order, numbers, size = "<" if header[126:] == b"IM" else ">", 0, file.seek(0, 2)
    file.seek(128)
    while (tag := file.read(8)) and numbers <= MOST_NUMBERS:
        kind, length = struct.unpack(f"{order}II", tag)
        if file.tell() + length > size:
            raise ValueError("a variable runs past the end of the file")
        body = memoryview(file.read(length))
        if kind == _COMPRESSED:
            kind, length = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body[:4096], 8))
            if length // 8 + numbers > MOST_NUMBERS:
                return int(length) // 8 + numbers
            body = memoryview(zlib.decompressobj().decompress(body, length + 8))[8:]
        if kind != _MATRIX:
            raise ValueError("a variable has an unknown type")
        numbers += _check_matrix(body, order)
    return numbers


def _elements(body: memoryview, order: str) -> list[tuple[int, memoryview]]:
    found, at = [], 0
    while at < len(body):
        kind, length = struct.unpack_from(f"{order}II", body, at)
        small = kind >> 16
        kind, length, start = (kind & 0xFFFF, small, at + 4) if small else (kind, length, at + 8)
        if small > 4 or start + length > len(body) or (kind not in _DATA and (small or kind != _MATRIX)):
            raise ValueError("an element has an impossible type or length")
        found.append((kind, body[start : start + length]))
        at += 8 if small else 8 + length + -length % 8
    return found


def _check_matrix(body: memoryview, order: str, depth: int = 0) -> int:
    if not len(body):
        return 0
    parts = _elements(body, order)
    inner = [part for kind, part in parts if kind == _MATRIX]
    if depth > 100 or len(parts) < 3 or len(parts[0][1]) != 8:
        raise ValueError("an array is malformed")
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    kind, size = flags & 0xFF, 1
    if kind != _OPAQUE:
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        if len(shape) < 2 or min(shape) < 0:
            raise ValueError("an array has an impossible shape")
        size = math.prod(shape)
    plain = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _CHAR: 4, _FUNCTION: 3, _OPAQUE: 4}.get(kind)
    if plain is None:
        plain = (6 if kind == _SPARSE else 4) + bool(flags & _COMPLEX)
    if len(parts) - len(inner) != plain or any(kind == _MATRIX for kind, _ in parts[:plain]):
        raise ValueError("an array has the wrong parts")
    if kind in (_STRUCT, _OBJECT):
        name_length = struct.unpack(f"{order}i", parts[plain - 2][1])[0]
        expected = size * (len(parts[plain - 1][1]) // max(name_length, 1))
    else:
        expected = {_CELL: size, _FUNCTION: 1, _OPAQUE: 1}.get(kind, 0)
    if len(inner) != expected:
        raise ValueError("an array has the wrong number of members")
    return (0 if kind == _SPARSE else size) + sum(_check_matrix(part, order, depth + 1) for part in inner)
