"""Finding the live page. It stands on the top floor and cannot be imported from here, so it is an entry point."""

from collections.abc import Callable
from typing import Any

from ...blocks._base import DriveblocksError

_GROUP = "driveblocks.viewers"


def viewer() -> Callable[..., Any]:
    from importlib.metadata import entry_points

    for entry in entry_points(group=_GROUP, name="page"):
        found: Callable[..., Any] = entry.load()
        return found
    raise DriveblocksError('The page is not installed. Install it with `pip install "driveblocks[view]"`.')
