"""What an identification gives."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ...blocks import Motor
from ...blocks._base import PathLike, aligned, write_text
from .._fitting.evidence import Doubt
from .._recordings import Recording
from .advice import TESTS
from .check import Check
from .outcome import values_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS = {"Rs": "ohm", "Rr": "ohm", "leakage": "H", "Lm": "H", "inertia": "kg m^2"}
_FINEST = 1e-3  # the predictor's own discretisation is not known to be better than this


class Identification:
    """A motor found from recordings.

    `motor` is the result. `values` has its Rs, Rr, leakage (Ls - Lm^2 / Lr), Lm and, if it has one, inertia.
    `intervals` has the 95% interval, as (low, high), of each that was measured. `undetermined` has each of the
    others, with a test that would determine it. `misfit` is the share of the current that the circuit misses, beyond
    its noise, in the worst of the `recordings`. `notes` are the remarks under the summary's table.
    """

    def __init__(
        self,
        motor: Motor,
        doubts: Mapping[str, Doubt],
        measured: Sequence[str],
        recordings: Sequence[Recording],
        checks: Sequence[Check],
        notes: Sequence[str],
        *,
        has_start: bool,
    ) -> None:
        self.motor = motor
        self.values = values_of(motor) | {"Rr": motor.Rr, "Lm": motor.Lm}
        if motor.inertia is not None:
            self.values["inertia"] = motor.inertia
        factors = {name: math.exp(max(doubts[name].total, _FINEST)) for name in measured}
        self.intervals = {name: (self.values[name] / k, self.values[name] * k) for name, k in factors.items()}
        self.undetermined = {name: test for name, test in TESTS.items() if name not in measured}
        self.misfit = max(check.misfit for check in checks)
        self.recordings = tuple(recordings)
        self.notes = tuple(notes)
        self._checks = checks
        self._source = "assumed: as in the starting motor" if has_start else "assumed: a guess"

    def _table(self) -> list[str]:
        rows = []
        for name, unit in _UNITS.items():
            value, known = "-", "not determined"
            if name in self.values:
                value, known = f"{self.values[name]:.5g} {unit}", self._source
            if name in self.intervals:
                low, high = self.intervals[name]
                known = f"{low:.5g} to {high:.5g} (+-{100 * (high - low) / 2 / self.values[name]:.2g}%)"
            rows.append({"parameter": name, "value": value, "95% interval": known})
        lines = aligned(list(rows[0]), rows).splitlines()
        lines += [f"{name} cannot be determined from this. {test}" for name, test in self.undetermined.items()]
        return [*lines, *self.notes, "The intervals leave out the probes' calibration and the motor's warming."]

    def summary(self) -> str:
        """What was taken for what, how well the motor follows it, and the values."""
        lines = []
        for recording, check in zip(self.recordings, self._checks, strict=True):
            take = check.bench.take
            shaft = "speed estimated" if take.speed is None else "speed measured"
            shaft = "at standstill" if take.standstill else shaft
            lines += [
                repr(recording),
                f"  Fitted with the voltage {take.timing or 'sampled'}, {shaft}. The current's residual is "
                f"{check.residual:.1%}, or {check.misfit:.1%} without its noise.",
            ]
        return "\n".join([*lines, "", *self._table()])

    def __repr__(self) -> str:
        return "\n".join(self._table())

    def save(self, path: PathLike) -> None:
        """Write the motor's file, with the intervals and what is assumed as comments at its head.

        Args:
            path: a TOML file, which `Motor.load` reads.
        """
        names = ", ".join(ascii(recording.name) for recording in self.recordings)
        head = [f"Identified from {names}. The leakage is Ls - Lm^2 / Lr.", *self._table()]
        with tempfile.TemporaryDirectory() as folder:
            self.motor.save(draft := Path(folder, "motor.toml"))
            write_text(path, "".join(f"# {line}\n" for line in head) + "\n" + draft.read_text("utf-8"))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """For each recording, plot the current with the model's, the speed, and their residuals.

        The model's current is what the circuit draws from the recorded voltage at the estimated speed; the recorded
        current does not correct it.

        Args:
            path: a file to save the figure to; without one it is shown.
        """
        from .._fitting.plotting import plot_fit

        groups = [(check.bench.take.name, check.compared()) for check in self._checks]
        parts = [
            f"{name} {value:.4g} {_UNITS[name]}" + " (assumed)" * (name in self.undetermined)
            for name, value in self.values.items()
        ]
        return plot_fit(groups, ",  ".join(parts), path)
