"""A run's blocks, of which those that a study has changed are built only if someone looks."""

from collections.abc import Callable, Container, Iterator, Mapping
from typing import Any

from ...blocks._core import Block


class BlocksOnDemand(Mapping[str, Block]):
    """The `usual` blocks, but for the `changed` paths, whose blocks `build` gives."""

    def __init__(self, usual: Mapping[str, Block], changed: Container[str], build: Callable[[str], Block]) -> None:
        self._usual = usual
        self._changed = changed
        self._build = build

    def __getitem__(self, path: str) -> Block:
        return self._build(path) if path in self._changed else self._usual[path]

    def __iter__(self) -> Iterator[str]:
        return iter(self._usual)

    def __len__(self) -> int:
        return len(self._usual)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
