"""Tables as plain text."""

from collections.abc import Mapping, Sequence
from typing import Any


def aligned(columns: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows as lines of text, with numbers to the right and words to the left."""
    padded = []
    for name in columns:
        values = [row[name] for row in rows]
        cells = [name, *((f"{v:.4g}" if v == v else "-") if isinstance(v, float) else str(v) for v in values)]
        pad = str.ljust if all(isinstance(value, str) for value in values) else str.rjust
        width = max(map(len, cells))
        padded.append([pad(cell, width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))
