"""The list of parameters that `help` shows."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

_WIDTH = 76  # `help` indents by four, in a terminal of 80 columns
_EXAMPLE = "\n\nExample:\n"


class Explanation(NamedTuple):
    """All that a reader is told about one parameter. A required one has no `default`."""

    name: str
    meaning: str
    unit: str
    default: str | None
    allowed: tuple[str, ...]


def with_parameters(docstring: str, parameters: Sequence[Explanation]) -> str:
    """The docstring with a section on these parameters, ahead of its example if it has one."""
    if not parameters:
        return docstring
    lines = ["Parameters:"]
    for each in parameters:
        default = "required" if each.default is None else f"default {each.default}"
        facts = "; ".join(filter(None, [each.unit, default, ", ".join(each.allowed)]))
        lines.append(f"    {each.name} ({facts})")
        lines += textwrap.wrap(each.meaning, _WIDTH, initial_indent=" " * 8, subsequent_indent=" " * 8)
    prose, heading, example = docstring.partition(_EXAMPLE)
    return prose + "\n\n" + "\n".join(lines) + heading + example
