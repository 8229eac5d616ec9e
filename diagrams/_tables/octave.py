"""The text that Octave's `save` writes by default, even to a name that ends in .mat."""

import itertools
import math
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...blocks._base import FileError, PathLike
from .columns import require_size
from .mat_values import DEEPEST, Opaque

SAVE_AGAIN = "Save it again in Octave with save('-v7', 'run.mat', ...)"
_NUMBERS = re.compile(r"(?:global )?(?:(?:float|complex|bool|u?int\d+) )*(?:matrix|scalar)|bool")
_KEY = re.compile(r"[#%] (\w+): (.*)")
_LINES_AT_ONCE = 50_000


def is_octave(head: bytes) -> bool:
    return bool(re.match(rb"(?:\xef\xbb\xbf)?(?:[#%][^\n]*\n|\s*\n){0,5}?[#%] name: [^\n]+\n[#%] type: ", head))


def read_octave(path: PathLike) -> dict[str, Any]:
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        parser = _Parser(path, file)
        tree = {}
        try:
            while variable := parser.variable(0):
                tree[variable[0]] = variable[1]
        except FileError:
            raise
        except (ValueError, KeyError, IndexError, OverflowError) as error:
            raise FileError(f"{path} is Octave's text, but cannot be read ({error}). {SAVE_AGAIN}.") from None
    only = next(iter(tree.values())) if len(tree) == 1 else None
    return {"": only} if isinstance(only, np.ndarray) and min(only.shape) > 3 else tree  # a table without names


class _Parser:
    """Each variable is some lines of `# key: value`, and then its numbers or its members."""

    def __init__(self, path: PathLike, lines: Iterator[str]) -> None:
        self._path = path
        self._lines = lines
        self._line = next(lines, "")
        self._numbers = 0

    def _take(self) -> str:
        line, self._line = self._line, next(self._lines, "")
        return line

    def _keys(self) -> dict[str, str]:
        keys = {}
        while self._line.startswith(("#", "%")) and not self._line.startswith(("# name:", "% name:")):
            if found := _KEY.match(self._take()):
                keys[found[1]] = found[2].strip()
                if found[1] == "ndims":
                    keys["shape"] = self._take()
        return keys

    def variable(self, depth: int) -> tuple[str, Any] | None:
        while self._line and not self._line.startswith(("# name:", "% name:")):
            self._take()
        if not self._line:
            return None
        name = self._take()[7:].strip()
        keys = self._keys()
        kind = keys["type"].removeprefix("global ")
        shape = [int(size) for size in keys.get("shape", f"{keys.get('rows', 1)} {keys.get('columns', 1)}").split()]
        if depth > DEEPEST:
            raise ValueError("it is nested too deeply")
        if _NUMBERS.fullmatch(kind):
            return name, self._array(shape, "complex" in kind, "F" if "shape" in keys else "C", name)
        if kind in ("range", "double_range"):
            base, limit, step = map(float, self._take().split()[:3])
            count = max(math.floor((limit - base) / step * (1 + 1e-14)) + 1, 0) if step else 0
            self._count(count)
            return name, base + step * np.arange(count)
        if kind in ("string", "sq_string"):
            return name, self._take().strip() if keys.get("elements") == "1" else None
        if kind == "cell":
            return name, [value for _, value in self._members(math.prod(shape), depth)]
        if kind == "scalar struct":
            return name, dict(self._members(int(keys["length"]), depth))
        if kind == "struct":  # each field is a cell array, with a cell for each element
            fields = dict(self._members(int(keys["length"]), depth))
            return name, [dict(zip(fields, item, strict=True)) for item in zip(*fields.values(), strict=True)]
        return name, None if kind.startswith("null") else Opaque("Octave")

    def _members(self, count: int, depth: int) -> Iterator[tuple[str, Any]]:
        for _ in range(count):
            if not (member := self.variable(depth + 1)):
                raise ValueError("it is cut short")
            yield member

    def _count(self, numbers: int) -> None:
        self._numbers += numbers
        require_size(self._path, self._numbers)

    def _array(self, shape: list[int], is_complex: bool, order: Any, name: str) -> Any:
        size = math.prod(shape) * (1 + is_complex)
        self._count(size)
        if size > os.path.getsize(self._path):
            raise ValueError(f"{name} is cut short")
        left = math.prod(shape) if order == "F" else shape[0] * bool(size)
        parts = [np.empty(0)]
        while left > 0 and self._line:
            lines = [self._line, *itertools.islice(self._lines, min(left, _LINES_AT_ONCE) - 1)]
            self._line = next(self._lines, "")
            left -= len(lines)
            text = re.sub(r"[(),]", " ", "".join(lines)) if is_complex else "".join(lines)
            parts.append(np.array(re.sub(r"\bNA\b", "NaN", text).split(), dtype=float))
        values = np.concatenate(parts)
        if len(values) != size:
            raise ValueError(f"{name} has {len(values)} numbers, not {size}")
        return (values.view(complex) if is_complex else values).reshape(shape, order=order)
