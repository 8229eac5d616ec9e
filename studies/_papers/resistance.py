"""The paper on observers of flux and rotor resistance: Tables I to III, and Figs. 2 and 3."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ...blocks import Motor
from ...diagrams import Result
from ...estimators import DelayedStateEKF, ResistanceEKF, analysis
from ...estimators._analysis import System, field_oriented
from .._drives.paper_drives import RESISTANCE_FLUX, RESISTANCE_START, resistance_drive
from .claims import above, below, falling, near
from .worksheet import Worksheet, draw, phasor, step_costs

CITATION = (
    "A paper on the local observability of the complete-order (COO) and reduced-order (ROO) observers of rotor flux "
    "and rotor resistance. The copy at hand has no title or authors."
)
_PERIOD = 1e-4  # s
_LENGTH = 1.5  # s for which the observers run
_NAMES = ("COO", "ROO")
_REPAIRED = "limits, second order, R from (18)"


class Case(NamedTuple):
    """A row of the tables: a trajectory, and which estimates stand still."""

    speed: float
    load: float
    acceleration: float = 0.0
    flux: str = "constant"
    frozen: tuple[str, ...] = ()


_BOTH = ("flux", "Rr")
_TABLES = {
    "Table I": {
        "steady state": Case(100, 50, 100),
        "constant speed": Case(100, 50),
        "no load": Case(100, 0),
        "constant Rr estimate": Case(100, 0, frozen=("Rr",)),
    },
    "Table II": {
        "steady state": Case(0, 50, 100),
        "at rest": Case(0, 50),
        "no load": Case(0, 0),
        "constant estimates": Case(0, 0, frozen=_BOTH),
    },
    "Table III": {
        "perturbed flux": Case(100, 50, 100, "sine"),
        "at rest": Case(0, 50, flux="sine"),
        "no load": Case(0, 0, flux="sine"),
        "constant estimates": Case(0, 0, flux="sine", frozen=_BOTH),
    },
}
_PRINTED = {"Table I": [5] * 4 + [3] * 4, "Table II": [5, 5, 5, 4, 3, 3, 3, 2], "Table III": [5] * 4 + [3] * 4}


def ranks(motor: Motor, case: Case, converged: bool) -> tuple[int, int]:
    """Of the COO and the ROO over 0.1 s. Estimates that have not converged are wrong, and wander unless frozen."""
    t = np.linspace(0, 0.1, 1000, endpoint=False)
    turn = 2 * math.pi * 10  # rad/s, of the sine on the flux
    shapes = {
        "constant": (0 * t, 0 * t),
        "sine": (np.sin(turn * t), turn * np.cos(turn * t)),
        "ramp": (10 * t, 10 + 0 * t),
    }
    size, rise = 0.1 * RESISTANCE_FLUX * np.array(shapes[case.flux])
    known = field_oriented(motor, t, case.speed + case.acceleration * t, case.load, RESISTANCE_FLUX + size, rise)
    if not converged:
        for name, rate, value in (("flux_alpha", 40, 0.8), ("flux_beta", 70, 0.4), ("Rr", 50, 2 * motor.Rr)):
            wander = 0.0 if name.partition("_")[0] in case.frozen else 0.5
            known[name] = value * (1 + wander * np.sin(rate * t))
    found = []
    for observer in (ResistanceEKF(motor), DelayedStateEKF(motor)):
        system = System(observer)
        inputs = np.column_stack([known[name] for name in system.drives])
        found.append(analysis.observability(observer, system.assemble(known), inputs, period=_PERIOD).rank)
    return found[0], found[1]


def observers(motor: Motor, published: bool, **changes: Any) -> dict[str, Any]:
    """Both, from the paper's start: 50 Wb, and five times the resistance."""
    complete, reduced = (kind.published if published else kind for kind in (ResistanceEKF, DelayedStateEKF))
    return {
        "COO": complete(motor, x0=[0, 0, 50, 0, 3.53], **changes),
        "ROO": reduced(motor, x0=[50, 0, 3.53], **changes),
    }


class Track:
    """An observer's estimates over the truth, against the time since it started."""

    def __init__(self, result: Result, name: str) -> None:
        resistance = result[f"{name}.Rr"]
        self.t = resistance.t - RESISTANCE_START
        self.Rr = resistance.values
        self.true_flux = phasor(result["motor.flux"], resistance.t)
        self.flux = phasor(result[f"{name}.flux"]) / self.true_flux
        self.error = self.Rr / Motor.load("rotor-resistance-50nm").Rr - 1
        self.last = self.t > _LENGTH - 0.2

    def settling(self, since: float = 0.0) -> float:
        """How long after `since` Rr and the flux's size are within 5% for good."""
        astray = (abs(self.error) > 0.05) | (abs(abs(self.flux) - 1) > 0.05)
        last = np.max(self.t[astray], initial=since)
        return math.inf if last > _LENGTH - 0.2 else float(last - since)

    @property
    def bias(self) -> float:
        """Of Rr at the end, in percent."""
        return float(100 * self.error[self.last].mean())


def traces(speed: float, load: float, watching: dict[str, Any], **options: Any) -> dict[str, Track]:
    result = resistance_drive(speed, load, watching, **options).run(RESISTANCE_START + _LENGTH, progress=False)
    return {name: Track(result, name) for name in watching}


def experiments(sheet: Worksheet) -> None:
    motor = Motor.load("rotor-resistance-50nm")
    _tables(sheet, motor)
    printed = observers(motor, published=True)
    watching = printed | {f"{name} repaired": block for name, block in observers(motor, published=False).items()}
    watching["ROO with (18)"] = printed["ROO"].replace(noise="derived")
    loaded = traces(100, 50, watching)
    at_rest = traces(0, 0, watching, perturbation=0.1)
    _settling(sheet, loaded, at_rest)
    _biases(sheet, loaded, idle=traces(100, 0, watching), ideal=traces(100, 50, watching, cutoff=None))
    costs = step_costs(printed, motor, _PERIOD)
    sheet.claim("Sec. IV", "Cost of a ROO step over a COO step", "smaller", below(1), costs["ROO"] / costs["COO"])

    caption = "Fig 2: 100 rad/s and 50 N m, with PWM and antialiasing filters. The estimates start far off."
    with sheet.figure("fig2", caption, 2, 2, height=2.3) as panels:
        _draw(panels, loaded, motor)
        panels[0].set_xscale("symlog", linthresh=0.01)
        panels[0].xaxis.set_major_formatter("{x:g}")
    caption = "Fig 3: at rest with no load. From 0.5 s a 10% sine on the flux makes Rr observable."
    with sheet.figure("fig3", caption, 2, 2, height=2.3) as panels:
        _draw(panels, at_rest, motor)


def _both_forms(found: dict[str, Track], measure: Callable[[Track], float]) -> list[list[float]]:
    """A measure of the COO and the ROO: as printed, and repaired."""
    return [[measure(found[name + form]) for name in _NAMES] for form in ("", " repaired")]


def _settling(sheet: Worksheet, loaded: dict[str, Track], at_rest: dict[str, Track]) -> None:
    complete = loaded["COO"].settling()
    reduced = loaded["ROO"].settling()
    with_18 = loaded["ROO with (18)"].settling()
    sheet.claim("Fig. 2", "Settling time of the COO (s)", "below 0.2", below(0.2), complete)
    sheet.claim("Fig. 2", "Settling time of the ROO (s)", "below 0.2", below(0.2), reduced, {"R from (18)": with_18})
    statement = "Settling time of the ROO / COO (s)"
    sheet.claim("Fig. 2", statement, "COO first", falling(0), [reduced, complete], {"R from (18)": [with_18, complete]})

    ours, _ = _both_forms(at_rest, lambda track: 100 * abs(track.error[np.searchsorted(track.t, 0.499)]))
    sheet.claim("Fig. 3", "Error in Rr at rest, at 0.5 s, COO / ROO (%)", "wrong", above(20), ours)
    ours, changed = _both_forms(at_rest, lambda track: track.settling(0.5))
    statement = "Settling time once the flux is perturbed, ROO / COO (s)"
    rule = below(1) & falling(0)
    sheet.claim("Fig. 3", statement, "both settle, COO first", rule, ours[::-1], {_REPAIRED: changed[::-1]})


def _biases(sheet: Worksheet, loaded: dict[str, Track], idle: dict[str, Track], ideal: dict[str, Track]) -> None:
    def biases(found: dict[str, Track]) -> Any:
        return np.array(_both_forms(found, lambda track: track.bias))

    ours, changed = biases(idle)
    statement = "Error in Rr at 100 rad/s with no load, COO / ROO (%)"
    sheet.claim("Sec. IV", statement, "observable", below(5), ours, {_REPAIRED: changed})
    ours, changed = biases(loaded) - biases(ideal)
    statement = "What PWM and filters add to the error in Rr, COO / ROO (points)"
    sheet.claim("Sec. V", statement, "not significant", below(1), ours, {_REPAIRED: changed})


def _draw(panels: list[Axes], found: dict[str, Track], motor: Motor) -> None:
    """Flux above Rr; as published on the left, and repaired on the right."""
    t = found["COO"].t
    truth: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.8}
    for n, (title, form) in enumerate((("as published", ""), (f"with {_REPAIRED}", " repaired"))):
        flux, resistance = panels[n::2]
        shown = {name: found[name + form] for name in _NAMES}
        draw(flux, "|flux| (Wb)", t, {name: abs(track.flux * track.true_flux) for name, track in shown.items()}, title)
        draw(flux, "|flux| (Wb)", t, {"true": abs(found["COO"].true_flux)}, **truth)
        flux.set(yscale="log", ylim=(0.3, 100))
        draw(resistance, "Rr (ohm)", t, {name: track.Rr for name, track in shown.items()})
        draw(resistance, "Rr (ohm)", t, {"true": np.full_like(t, motor.Rr)}, **truth)
        resistance.set_ylim(-0.5, 7.5)


def _tables(sheet: Worksheet, motor: Motor) -> None:
    listed = {}
    for table, cases in _TABLES.items():
        free = [ranks(motor, case, converged=False) for case in cases.values()]
        true = [ranks(motor, case, converged=True) for case in cases.values()]
        for estimates, found in (("arbitrary", free), ("converged", true)):
            statement = f"Ranks of the COO's rows, then the ROO's, with {estimates} estimates"
            sheet.claim(table, statement, _PRINTED[table], near(_PRINTED[table], 0), np.transpose(found))
        for row, *both in zip(cases, free, true, strict=True):
            columns = ("COO, arbitrary", "ROO, arbitrary", "COO, converged", "ROO, converged")
            listed[f"{table}: {row}"] = dict(zip(columns, np.ravel(both), strict=True))
    full = near((5, 3), 0)
    ramp, sine = (ranks(motor, Case(0, 0, flux=shape), converged=True) for shape in ("ramp", "sine"))
    statement = "Ranks at rest when the flux only has a slope, COO / ROO"
    sheet.claim("Sec. III-C", statement, (5, 3), full, ramp, {"a slope that varies": sine})
    sheet.table("Ranks, row by row; the assumptions of a table add up", listed)
