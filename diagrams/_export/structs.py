"""The structs of an export."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...blocks._base import Shape, Value
from .spelling import Dialect, comment, identifiers

_COMMENT_WIDTH = 100


def _comment_lines(text: str, indent: str) -> list[str]:
    """Prose as a comment on lines of its own; none for no text."""
    plain = comment(" ".join(text.replace("`", "").split()))
    lines = textwrap.wrap(plain, _COMMENT_WIDTH, initial_indent=f"{indent}/* ", subsequent_indent=f"{indent}   ")
    return [*lines[:-1], f"{lines[-1]} */"] if lines else []


def notes_of(owner: object) -> Mapping[str, str]:
    """What a block says of its parameters and states, by name, if it has a method `_notes`."""
    notes: Mapping[str, str] = getattr(owner, "_notes", dict)()
    return notes


@dataclass(eq=False)
class StructField:
    """A member. Its path holds the user's names, from the outermost struct inward."""

    path: tuple[str, ...]
    shape: Shape = ()
    note: str = ""
    value: Value = 0.0
    kind: str | None = None
    """Its C type, where that is not the export's real."""
    about: str = ""
    """Its meaning, which stands on the lines above it; the `note` stands beside it."""


class Struct:
    """Fields, nested by their paths. `pointer` is what the functions call it."""

    def __init__(self, pointer: str, fields: Sequence[StructField]) -> None:
        self.pointer = pointer
        self.members: dict[StructField, str] = {}
        """Each field as C reaches it, in the order of memory."""
        self._fields = [field for field in fields if 0 not in field.shape]
        self._tree = self._nest(self._fields, 0, "")

    def _nest(self, fields: Sequence[StructField], depth: int, outer: str) -> list[tuple[str, str, Value]]:
        groups: dict[tuple[str, bool], list[StructField]] = {}
        for field in fields:
            groups.setdefault((field.path[depth], len(field.path) == depth + 1), []).append(field)
        leaves = identifiers(name for name, is_leaf in groups if is_leaf)
        branches = identifiers((name for name, is_leaf in groups if not is_leaf), leaves.values())
        tree: list[tuple[str, str, Value]] = []
        for (name, is_leaf), group in groups.items():
            if is_leaf:
                self.members[group[0]] = outer + leaves[name]
                tree.append((name, leaves[name], group[0]))
            else:
                tree.append((name, branches[name], self._nest(group, depth + 1, f"{outer}{branches[name]}.")))
        return tree

    def places(self, field: StructField) -> list[str]:
        """An lvalue for each of a field's elements."""
        return [
            f"{self.pointer}->{self.members[field]}" + "".join(f"[{n}]" for n in index)
            for index in np.ndindex(field.shape)
        ]

    def declaration(self, name: str, dialect: Dialect) -> str:
        def lines(tree: Value, indent: str) -> Iterator[tuple[str, str]]:
            for original, word, part in tree:
                renamed = f'"{original}"' if word != original else ""
                if isinstance(part, StructField):
                    sizes = "".join(f"[{n}]" for n in part.shape)
                    note = "; ".join(filter(None, [renamed, part.note]))
                    yield from ((line, "") for line in _comment_lines(part.about, indent))
                    yield f"{indent}{part.kind or dialect.real} {word}{sizes};", note
                else:
                    yield f"{indent}struct {{", ""
                    yield from lines(part, indent + "    ")
                    yield f"{indent}}} {word};", renamed

        rows = list(lines(self._tree, "    ")) or [(f"    {dialect.real} unused;", "C allows no empty struct")]
        width = max((len(code) for code, note in rows if note), default=0)
        body = [f"{code:{width}} /* {comment(note)} */" if note else code for code, note in rows]
        return "\n".join(["typedef struct {", *body, f"}} {name};"])

    def initialiser(self, dialect: Dialect) -> str:
        rows = [f"    .{member} = {dialect.braces(field.value)}," for field, member in self.members.items()]
        return "\n".join(["{", *(rows or ["    0"]), "}"])
