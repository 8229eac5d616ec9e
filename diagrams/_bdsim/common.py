"""What both directions share: names, and a bdsim that keeps quiet."""

import contextlib
import io
import unicodedata
from collections.abc import Iterator
from typing import Any

import bdsim
import numpy as np

from ...blocks._base import DiagramError, Value

WINDOW = 1e-6
"""bdsim serves all events within this many seconds together, at the time of the first."""


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """bdsim prints while it loads its library and when it cannot build a block, whatever its options say."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        yield


def new_diagram(name: str) -> Any:
    """An empty bdsim diagram, whose runtime neither reads the command line nor draws.

    bdsim loads its library once for the whole process, so the toolboxes are left on for the user's sake.
    """
    with silenced():
        runtime = bdsim.BDSim(
            banner=False, sysargs=False, graphics=False, progress=False, quiet=True, hold=False, rtol=1e-7, atol=1e-9
        )
    return runtime.blockdiagram(name)


def bdsim_name(name: str) -> str:
    """A name as bdsim stores it: without LaTeX's marks, and normalised. It warns or fails if it must normalise one."""
    return unicodedata.normalize("NFKC", name).translate(dict.fromkeys(map(ord, "$\\{}^")))


def cannot_import(label: str, problem: str) -> DiagramError:
    return DiagramError(f"Cannot import the bdsim block {label}: {problem}")


def collapse(value: Value) -> Value:
    """bdsim passes a vector of one element on as a scalar."""
    return value[0] if isinstance(value, np.ndarray) and value.shape == (1,) else value


def feeds_through(block: Any) -> bool:
    """Whether bdsim gives a block its present inputs when it asks for the outputs."""
    return bool(block.feedthrough if block.hasstate else block.nin)
