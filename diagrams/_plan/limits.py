"""How large a diagram may be. Past these sizes, compiling would take minutes and gigabytes, so it is not begun."""

import math
from collections.abc import Mapping

from ...blocks._base import DiagramError, Shape
from ...blocks._core import Block, interface

MOST_VALUES = 100_000
"""Numbers in all outputs and states together, apart from those in long delays."""
MOST_DELAYED = 50_000_000
"""Numbers in all long delays together."""
MOST_OPERATIONS = 10_000_000
"""In one tick, or in one integration step."""
MOST_IN_A_LOOP = 100_000
"""Operations for each unknown of a solved loop, in all its iterations together."""


def require_few_values(count: int, where: str) -> None:
    if count > MOST_VALUES:
        raise DiagramError(
            f"There are {count:,} numbers in the signals and states of {where}, and the limit is {MOST_VALUES:,}. "
            "Use a coarser model, or run its independent parts as the cases of a sweep."
        )


def require_room(
    blocks: Mapping[str, Block], outputs: Mapping[str, int], shapes: Mapping[str, Mapping[str, Shape]]
) -> None:
    """`outputs` has the count of numbers that each block gives, and `shapes` those of all that it reads."""
    counts, delayed = dict(outputs), dict.fromkeys(blocks, 0)
    for path, block in blocks.items():
        states = sum(math.prod(shapes[path][name]) for name in interface(block).states)
        (delayed if block._is_long_line else counts)[path] += states
    if blocks:
        require_few_values(sum(counts.values()), f"this diagram (most in {max(counts, key=counts.__getitem__)!r})")
    if (total := sum(delayed.values())) > MOST_DELAYED:
        raise DiagramError(
            f"The delays hold {total:,} numbers (most in {max(delayed, key=delayed.__getitem__)!r}), and the limit is "
            f"{MOST_DELAYED:,}. Give them a longer period, or fewer signals."
        )


def require_few_operations(count: int) -> None:
    if count > MOST_OPERATIONS:
        raise DiagramError(
            f"One step of this diagram takes {count:,} operations, and the limit is {MOST_OPERATIONS:,}. Use a coarser "
            "model, or write its sums as products with a constant matrix, which count as one."
        )


def require_small_loop(count: int) -> None:
    if count > MOST_IN_A_LOOP:
        raise DiagramError(
            f"A LoopSolver's iterations take {count:,} operations, and the limit is {MOST_IN_A_LOOP:,}. A table in its "
            "loop counts with every entry. Use a coarser one or fewer iterations, or break the loop with a Delay."
        )
