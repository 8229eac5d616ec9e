"""Choosing the signals to record."""

from fnmatch import fnmatchcase

from ...blocks._base import UnknownNameError, suggest
from ...blocks._core import interface
from ...blocks._generic import Outlet
from .._wiring.wiring import End
from .flatten import Flat


def all_signals(flat: Flat) -> dict[str, End]:
    """Every name that can be logged, with the block output behind it, in the order the blocks were added."""
    own = {path: block for path, block in flat.blocks.items() if not isinstance(block, Outlet)}
    ends = {End(path, port): End(path, port) for path, b in own.items() for port in interface(b).outputs}
    rank: dict[str, int] = {}
    for path in flat.blocks:
        rank.setdefault(path.partition(".")[0], len(rank))
    named = sorted((flat.aliases | ends).items(), key=lambda item: rank.get(item[0].block.partition(".")[0], 0))
    return {str(name): end for name, end in named}


def select(flat: Flat, patterns: tuple[str, ...] | None) -> dict[str, End]:
    """A pattern is a signal's name, a block's name, or has wildcards; only a full name logs an optional output."""
    signals = all_signals(flat)
    usual = [name for name, end in signals.items() if interface(flat.blocks[end.block]).outputs[end.port].logged]
    if patterns is None:
        return {name: signals[name] for name in usual if name.count(".") == 1}
    chosen: dict[str, End] = {}
    for pattern in patterns:
        matches = [pattern] if pattern in signals else []
        matches = matches or [name for name in usual if name.rpartition(".")[0] == pattern]
        matches = matches or [name for name in usual if fnmatchcase(name, pattern)]
        if not matches:
            raise UnknownNameError(f"Cannot log {pattern!r}: no signal has that name. {suggest(pattern, signals)}")
        chosen |= {name: signals[name] for name in matches}
    return chosen
