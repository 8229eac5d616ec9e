"""`load_fmu`. What it needs is imported only when it is called."""

from collections.abc import Iterable, Mapping, Sequence

from ...blocks._base import PathLike, Value
from ...blocks._core import Block


def load_fmu(
    path: PathLike,
    *,
    period: float | None = None,
    parameters: Mapping[str, Value] | None = None,
    inputs: Iterable[str] | Mapping[str, str | Sequence[str]] | None = None,
    outputs: Iterable[str] | Mapping[str, str | Sequence[str]] | None = None,
    feedthrough: Iterable[str] | None = None,
) -> Block:
    """A co-simulation FMU, of FMI 2 or 3, as a sampled block. It needs the `fmi` extra.

    An FMU is native code, and this runs it: trust it as you would a program. Each run gets a fresh instance.

    Args:
        path: the .fmu file.
        period: the communication step in s. By default an FMU from `export_fmu` has its own period, and any other
            inherits one, as sampled blocks do.
        parameters: values for its parameters and start values by name, such as {"shaft.J": 0.02}. They are the
            block's parameters too, so `Diagram.set` and sweeps reach them.
        inputs: the inputs that become ports; by default all. The others are parameters, and hold their values. A dict
            names each port and gives its variable, or its list of variables: {"voltage": ["u_alpha", "u_beta"]}.
        outputs: likewise. They may be any of its numeric variables.
        feedthrough: the input ports that are set before the outputs are read, so that they act within the tick. Not
            every FMU allows that, so the default is none, or for an FMU from `export_fmu` those that its part had.

    Raises:
        FileError: the file is damaged, is not for co-simulation, or has no binary that loads on this machine.
    """
    from .loading import load

    return load(path, period, parameters, inputs, outputs, feedthrough)
