"""What a fit gives."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...blocks._base import PathLike, aligned
from ...diagrams import Diagram, Signal
from .targets import Compared

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """Fitted parameters.

    `values` has each by its name, and `intervals` its 95% interval as (low, high). `undetermined` names those that
    the signals do not fix. `diagram` is a copy with the values set, and `residuals` has each recorded signal less
    the model's. `notes` repeats the warnings.
    """

    def __init__(
        self,
        values: dict[str, float],
        intervals: dict[str, tuple[float, float]],
        undetermined: list[str],
        diagram: Diagram,
        compared: Mapping[str, Compared],
        notes: list[str],
    ) -> None:
        self.values = values
        self.intervals = intervals
        self.undetermined = tuple(undetermined)
        self.diagram = diagram
        self.notes = tuple(notes)
        self.residuals = {
            name: Signal(name, recorded.t, recorded.values - model.values, recorded.quantity, recorded.frame)
            for name, (recorded, model) in compared.items()
        }
        self._compared = compared

    def summary(self) -> str:
        """The values with their intervals, and what is left of each signal."""
        rows = []
        for name, value in self.values.items():
            low, high = self.intervals[name]
            known = "not determined" if name in self.undetermined else f"{low:.6g} to {high:.6g}"
            rows.append({"parameter": name, "value": f"{value:.6g}", "95% interval": known})
        left = [
            f"residual of {name}: {np.sqrt(np.nanmean(each.values**2)):.3g} {each.unit}".rstrip() + " rms"
            for name, each in self.residuals.items()
        ]
        return "\n".join([aligned(list(rows[0]), rows), *left, *self.notes])

    def __repr__(self) -> str:
        return self.summary()

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Plot each recorded signal with the model's, and its residual.

        Args:
            path: a file to save the figure to; without one it is shown.
        """
        from .plotting import plot_fit

        return plot_fit([("", self._compared)], f"Fit of {self.diagram.name}", path)
