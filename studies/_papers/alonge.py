"""Alonge et al., Figs. 2 to 6 and the theorems. Speeds are electrical, as in the paper."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ...blocks import Motor
from ...blocks._base import Array
from ...blocks._drive import circuit_of
from ...estimators import EKF6, analysis
from ...estimators._analysis import as_vectors, margin_angle
from .._drives.scenarios import scenario
from .claims import Rule, above, below, falling, near, within_factor
from .plane import draw_plane
from .worksheet import Worksheet, draw, phasor, scale_beyond, within

CITATION = (
    "F. Alonge, T. Cangemi, F. D'Ippolito, A. Fagiolini and A. Sferlazza, “Convergence Analysis of Extended Kalman "
    "Filter for Sensorless Control of Induction Motor”, IEEE Trans. Ind. Electron. 62(4), 2015. "
    "Speeds are in electrical rad/s, except in the torque-speed plane."
)
_SPEED = "speed (el. rad/s)"
_LOG = ["reference", "load", "motor", "estimator", "controller.voltage", "estimator.state"]
_FASTER_LOAD = "load entry of Q × 100"
_NO_FRICTION = "no dry friction"
_POLE_PAIRS = 2
_LOAD = 4.0  # N m, from 2 to 8 s
_START = 0.5  # s, when the reference leaves zero
_LOADED = (7.0, 8.0)  # s, the load's last second
_STAGES = {"start": (_START, 2.0), "load on": (2.0, 7.0), "settled": _LOADED, "load off": (8.0, 10.0)}
_LOST = 0.5  # rad/s: a margin below this meets (17)


class _Test:
    def __init__(self, name: str, log: tuple[str, ...] = (), **options: Any) -> None:
        built = scenario(name, **{"inverter": "average"} | options)
        self.result = result = built.run(log=[*_LOG, *log], progress=False)
        self.t = result["estimator.speed"].t
        self.state = result["estimator.state"].values
        self.reference = _POLE_PAIRS * result["reference.y"].values
        self.speed = _POLE_PAIRS * result["motor.speed"].values
        self.estimate = _POLE_PAIRS * result["estimator.speed"].values
        self.error = self.estimate - self.speed
        self.miss = self.speed - self.reference
        self.top_speed = float(self.reference.max())
        self.flux = abs(phasor(result["motor.flux"]))
        self.flux_estimate = abs(phasor(result["estimator.flux"]))

    def mean(self, values: Any, start: float, stop: float) -> float:
        return float(values[within(self.t[: len(values)], start, stop)].mean())

    def rms(self, speeds: Array, start: float = _START, stop: float = math.inf) -> float:
        """In percent of the greatest reference."""
        return 100 * math.sqrt(self.mean(speeds**2, start, stop)) / self.top_speed

    def lost_share(self, start: float, stop: float) -> float:
        """The percentage of the ticks at which the estimates meet (17)."""
        return 100 * self.mean(abs(self.margin()) < _LOST, start, stop)

    def margin(self) -> Array:
        motor = Motor.load("alonge-750w")
        flux = self.state[:, 2:4].T
        angle = margin_angle(motor, flux[:, :-1], self.estimate[:-1], flux[:, 1:], self.estimate[1:])
        return np.asarray(angle / self.t[1])


def experiments(sheet: Worksheet) -> None:
    motor = Motor.load("alonge-750w")
    published = EKF6.published(motor)
    fast = _Test("alonge-reversal", ("estimator.covariance",))
    slow = _Test("alonge-low-speed")
    retuned = _Test("alonge-low-speed", estimator=published.replace(Q=published.Q * np.array([1, 1, 1, 1, 1, 100])))
    _tracking(sheet, motor, fast, slow, retuned)
    conditions = {"Fig. 2": analysis.alonge_conditions(fast.result), "Fig. 3": analysis.alonge_conditions(slow.result)}
    _observability(sheet, motor, fast, slow, conditions)
    _transition(sheet, motor, fast, conditions)
    _theorems(sheet, fast, conditions["Fig. 2"])


def _tracking(sheet: Worksheet, motor: Motor, fast: _Test, slow: _Test, retuned: _Test) -> None:
    switched = _Test("alonge-reversal", inverter="pwm")
    errors = [test.mean(test.error, *_LOADED) for test in (fast, switched)]
    statement = "Speed error under load, averaged inverter / PWM and filter (rad/s)"
    sheet.claim("Fig. 2", statement, "tracks", below(1), errors)
    flux_error = fast.mean(fast.flux_estimate - fast.flux, *_LOADED) / fast.mean(fast.flux, *_LOADED)
    load_error = fast.mean(fast.state[:, 5], *_LOADED) / (_LOAD + motor.coulomb_friction) - 1
    statement = "Error in flux / load torque under load (%)"
    sheet.claim("Fig. 2", statement, "tracks", below(5), [100 * flux_error, 100 * load_error])
    for source, test, changes in (("Fig. 2", fast, {}), ("Fig. 3", slow, {_FASTER_LOAD: retuned})):
        whole = f"rms over the whole run (% of {test.top_speed:g} rad/s)"
        changed = {change: other.rms(other.error) for change, other in changes.items()}
        sheet.claim(source, f"Speed error, {whole}", "tracks", below(10), test.rms(test.error), changed)
        changed = {change: other.rms(other.miss) for change, other in changes.items()}
        sheet.claim(source, f"Speed off its reference, {whole}", "copes", below(10), test.rms(test.miss), changed)
    columns = {"as printed": slow, f"with the {_FASTER_LOAD}": retuned}
    sheet.table(
        "Fig. 3 by stage: rms speed error (% of 3 rad/s)",
        {
            f"{stage}, {start:g} to {stop:g} s": {name: t.rms(t.error, start, stop) for name, t in columns.items()}
            for stage, (start, stop) in _STAGES.items()
        },
    )
    _draw_tracking(sheet, fast, slow, retuned)


def _draw_tracking(sheet: Worksheet, fast: _Test, slow: _Test, retuned: _Test) -> None:
    for name, test, caption in (
        ("fig2", fast, "Fig 2: 100 rad/s, load and reversal. The published filter closes all four loops."),
        ("fig3", slow, "Fig 3: 3 rad/s with the published Q. The rotor sticks while the estimate reads the reference."),
        (
            "fig3-changed",
            retuned,
            f"Fig 3 again, with the {_FASTER_LOAD}. The estimate now finds the friction in time.",
        ),
    ):
        with sheet.figure(name, caption, 5, height=1.5) as panels:
            r = test.result
            t = test.t
            current = np.hypot(*as_vectors(r["motor.current"].values).T)
            draw(panels[0], _SPEED, t, {"true": test.speed, "estimate": test.estimate, "reference": test.reference})
            draw(panels[1], "error (el. rad/s)", t, {"estimate - true": test.error})
            draw(panels[2], "|current| (A)", t, {"true": current, "estimate": np.hypot(*test.state[:, :2].T)})
            draw(panels[3], "|flux| (Wb)", t, {"true": test.flux, "estimate": test.flux_estimate})
            torques = {"motor": r["motor.torque"].values, "load estimate": test.state[:, 5], "load": r["load.y"].values}
            draw(panels[4], "torque (N m)", t, torques)


def _observability(
    sheet: Worksheet, motor: Motor, fast: _Test, slow: _Test, conditions: dict[str, analysis.AlongeConditions]
) -> None:
    shares = [test.lost_share(0, 0.5) for test in (fast, slow)]
    sheet.claim("Fig. 4", "Ticks that meet (17) before the start, in Fig. 2 / 3 (%)", "it is met", above(90), shares)
    found = conditions["Fig. 2"]
    crossings = found.t[1:][(np.diff(np.sign(found.margin)) != 0) & within(found.t[1:], 1, 16)]
    ends = [crossings.min(), crossings.max()] if crossings.size else [np.nan, np.nan]
    sheet.claim("Fig. 4a", "First / last time that (17) is met from 1 to 16 s (s)", (10, 10), near(10, 0.01), ends)
    free = _Test("alonge-reversal", plant=motor.replace(coulomb_friction=0.0))
    changed = {_NO_FRICTION: free.lost_share(18.5, 20)}
    statement = "Ticks that meet (17) at rest, after 18.5 s (%)"
    sheet.claim("Fig. 4a", statement, "it is met", above(50), fast.lost_share(18.5, 20), changed)
    ours, without = (np.ptp(test.speed[test.t > 18.5]) for test in (fast, free))
    statement = "Range over which the speed then wanders (rad/s)"
    sheet.claim("Fig. 2", statement, 3, within_factor(3, 2), round(ours, 6), {_NO_FRICTION: without})
    sheet.claim("Fig. 4b", "Ticks that meet (17) after 1 s (%)", "none", below(1), slow.lost_share(1, 10))
    caption = "Fig 4: both sides of condition (17). The rank is lost where they meet, and the margin is zero."
    with sheet.figure("fig4", caption, 2, 2, sharex=False, height=2.3) as panels:
        for n, (name, each) in enumerate(conditions.items()):
            draw(panels[n], "tan of the angle step", each.t, {"left side": each.left, "right side": each.right}, name)
            draw(panels[2 + n], "margin (el. rad/s)", each.t, {"margin": each.margin})
            scale_beyond(panels[n], 1e-3)
            scale_beyond(panels[2 + n], 10)
    caption = "The unobservable line (15). The run of Fig. 2 starts on it, and crosses it in the reversal."
    with sheet.figure("plane", caption, 1, height=3.5) as (panel,):
        draw_plane(panel, fast.result)


def _transition(sheet: Worksheet, motor: Motor, fast: _Test, conditions: dict[str, analysis.AlongeConditions]) -> None:
    c = circuit_of(motor)
    T = fast.t[1]
    mu1 = (1 - T * c.resistance / c.leakage) * (1 - T * c.rotor_rate) - T**2 * c.rotor_rate * c.Rr / c.leakage
    printed = (1 - T * motor.viscous_friction / (motor.inertia or np.nan)) * mu1
    least = np.array([each.transition_determinant.min() for each in conditions.values()])
    sheet.claim("Fig. 5", "Least det A_k, in Fig. 2 / 3", "nonsingular", above(0), least)
    statement = f"The same over the floor -â33 μ1 = {printed:.3f}"
    sheet.claim("Fig. 5", statement, "above 1", above(0.9999), least / printed, {"μ1 squared": least / printed / mu1})
    most = [each.transition_norm.max() for each in conditions.values()]
    sheet.claim("Fig. 6", "Greatest σ_max(A_k), in Fig. 2 / 3", "bounded; less at low speed", falling(0), most)
    for name, caption, label, field in (
        ("fig5", "Fig 5: det A_k. It never comes near zero.", "det A_k", "transition_determinant"),
        ("fig6", "Fig 6: the largest singular value of A_k. It stays bounded.", "σ_max(A_k)", "transition_norm"),
    ):
        with sheet.figure(name, caption, 1, height=2.6) as (panel,):
            for test, each in conditions.items():
                draw(panel, label, each.t, {f"test of {test}": getattr(each, field)})
            panel.ticklabel_format(axis="y", useOffset=False)


def _theorems(sheet: Worksheet, fast: _Test, conditions: analysis.AlongeConditions) -> None:
    settled: dict[str, Any] = {"start": 7.0, "stop": 7.99}
    bounds = {
        "0 to 20 s": analysis.alonge_bounds(fast.result),
        "7 to 8 s": analysis.alonge_bounds(fast.result, **settled),
        "7 to 8 s, best S and beta": analysis.alonge_bounds(fast.result, **settled, tight=True),
    }
    whole, proof, best = bounds.values()
    norm = conditions.transition_norm  # it starts from a zero state, so its first value is that of A
    ratio = ((norm - norm[0])[2:] / (whole.M * np.linalg.norm(fast.state[2:-1], axis=1))).max()
    sheet.claim("Prop. 4", "Greatest (‖A_k‖ - ‖A‖) / (M ‖x‖)", "at most 1", below(1), ratio)
    met = Rule("at most 1", lambda ours: ours[0] <= 1)
    ours, changed = (bound.initial_error / bound.initial_error_allowed for bound in (proof, best))
    statement = "Settled error over the error that it allows"
    sheet.claim("Thm. 2", statement, "a guarantee", met, ours, {"best S and beta": changed})
    ours, changed = (bound.discretisation_bound / bound.discretisation_allowed for bound in (proof, best))
    statement = "Its bound over the error that it allows"
    sheet.claim("Thm. 3", statement, "a guarantee", met, ours, {"best S and beta": changed})
    columns = {window: asdict(found) for window, found in bounds.items()}
    sheet.table(
        "The theorems' constants in the test of Fig. 2; the bounds are far too loose to serve as a guarantee",
        {name: {window: column[name] for window, column in columns.items()} for name in asdict(whole)},
    )
