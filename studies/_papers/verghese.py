"""Verghese and Sanders, Figs. 1 to 4 and the printed eigenvalues."""

from typing import Any

import numpy as np

from ...blocks import Block, Motor
from ...blocks._base import Array
from ...estimators import CurrentModel, FullOrderObserver, RotorObserver, StatorObserver, VoltageModel, analysis
from .._drives.paper_drives import verghese_bench
from .claims import above, below, falling, near
from .worksheet import Worksheet, draw, phasor, within

CITATION = (
    "G. C. Verghese and S. R. Sanders, “Observers for Flux Estimation in Induction Machines”, 1988. The machine's "
    "parameters are fitted to the printed eigenvalues, so those check the equations but are no independent result."
)
_SPEED = 377.0  # rad/s; the machine has one pole pair
_PERIOD = 1e-4  # s
_STOP = 1.0  # s
_PRINTED_TR = 0.18  # s, the rotor time constant
_FLUX = "flux error, axis 1 (Wb)"


class _Test:
    def __init__(self, motor: Motor, speed: float, observers: dict[str, Block], swing: float = 0.0) -> None:
        self.result = verghese_bench(motor, speed, observers, swing=swing).run(_STOP, step=_PERIOD, progress=False)
        self.t = self.result["motor.flux"].t
        self.flux = phasor(self.result["motor.flux"])

    def error(self, name: str) -> Any:
        return phasor(self.result[f"{name}.flux"]) - self.flux

    def current_error(self, name: str) -> Any:
        return phasor(self.result[f"{name}.filtered_current"]) - phasor(self.result["clarke.y"])

    def mode(self, name: str, start: float = 0.2, stop: float = 0.5) -> tuple[float, float]:
        """The time constant of the error's size, and the rate at which it turns."""
        rows = within(self.t, start, stop)
        error = self.error(name)[rows]
        growth = np.polyfit(self.t[rows], np.log(abs(error)), 1)[0]
        turning = np.polyfit(self.t[rows], np.unwrap(np.angle(error)), 1)[0]
        return -1 / growth, turning

    def draw(self, panel: Any, label: str, lines: dict[str, Array], stop: float, title: str = "") -> None:
        rows = self.t <= stop
        draw(panel, label, self.t[rows], {name: values.real[rows] for name, values in lines.items()}, title)


def experiments(sheet: Worksheet) -> None:
    motor = Motor.load("verghese-60hz")
    observers: dict[str, Any] = {
        "current-model": CurrentModel(motor),
        "rotor-observer": RotorObserver(motor),
        "stator-observer": StatorObserver(motor),
        "voltage-model": VoltageModel(motor),
        "uncorrected": FullOrderObserver.uncorrected(motor),
        "corrected": FullOrderObserver.published(motor),
    }
    running = _Test(motor, _SPEED, observers)
    still = _Test(motor, 0.0, observers)
    _reduced(sheet, running, _Test(motor, _SPEED, observers, swing=20.0))
    _stator_observer(sheet, motor)
    _uncorrected(sheet, observers["uncorrected"], still, running)
    _corrected(sheet, still, running)
    _sampled(sheet, motor, running)
    _against_speed(sheet, motor, observers)


def _reduced(sheet: Worksheet, running: _Test, swinging: _Test) -> None:
    for name, what, paper in (("current-model", "(9)", (0.18, 377)), ("rotor-observer", "(23)", (0.09, 754))):
        statement = f"Time constant (s) / frequency (rad/s) of the error of {what}"
        sheet.claim("Fig. 1", statement, paper, near(paper, 0.02), running.mode(name))
    names = ("current-model", "rotor-observer")
    constants = (0.18, 0.09)
    ours = [swinging.mode(name)[0] for name in names]
    statement = "The same time constants while the speed varies (s)"
    sheet.claim("(12), (20)", statement, constants, near(constants, 0.02), ours)
    size = abs(running.error("voltage-model"))
    sheet.claim("(31)", "Last error of the voltage model over its first", 1, near(1, 0.01), size[-1] / size[0])
    caption = "Fig 1: the rotor observer against the current model. Its error decays and turns twice as fast."
    with sheet.figure("fig1", caption, 4, height=1.6) as panels:
        test = swinging
        estimates = {name: test.flux + test.error(name) for name in names}
        test.draw(panels[0], "speed (rad/s)", {"speed": test.result["shaft.y"].values}, 0.4)
        test.draw(panels[1], "flux, axis 1 (Wb)", {"true": test.flux} | estimates, 0.4)
        for panel, name in zip(panels[2:], names, strict=True):
            test.draw(panel, "error, axis 1 (Wb)", {name: test.error(name)}, 0.4)


def _stator_observer(sheet: Worksheet, motor: Motor) -> None:
    """For K = h M / Tr, (35) makes the error's pole h / (h - 1) times that of the current model."""
    gains = {f"h{n}": h for n, h in enumerate((2.0, -1.0))}
    unit_gain = motor.Lm * motor.Rr / motor.Lr
    test = _Test(motor, _SPEED, {name: StatorObserver(motor, h * unit_gain) for name, h in gains.items()})
    for name, h in gains.items():
        faster = h / (h - 1)
        paper = (_PRINTED_TR / faster, _SPEED * faster)
        statement = f"Time constant (s) / frequency (rad/s) of the error of (32), with K = {h:g} M / Tr"
        sheet.claim("(35)", statement, paper, near(paper, 0.02), test.mode(name))


def _uncorrected(sheet: Worksheet, observer: FullOrderObserver, still: _Test, running: _Test) -> None:
    at_rest, (slower, faster) = analysis.error_poles(observer, [0.0, _SPEED])
    sheet.claim("Sec. VI-A", "Eigenvalues at rest (1/s)", (-2.77, -182), near((-2.77, -182), 0.005), at_rest.real)
    paper = (-93, 354, -91.7, 22.7)
    ours = (faster.real, faster.imag, slower.real, slower.imag)
    sheet.claim("Sec. VI-A", "Eigenvalues at 377 rad/s, real / imaginary parts (1/s)", paper, near(paper, 0.005), ours)
    found = (still.mode("uncorrected")[0], running.mode("uncorrected", 0.0, 0.1)[0])
    constants = (0.36, 1 / 91.7)
    sheet.claim("Fig. 2", "Time constant at rest / at 377 rad/s (s)", constants, near(constants, 0.05), found)
    motor = observer.motor
    largest_inductance = np.linalg.eigvalsh([[motor.Ls, motor.Lm], [motor.Lm, motor.Lr]])[-1]
    printed = largest_inductance / (2 * min(motor.Rs, motor.Rr))
    statement = "The bound (41) over the squared error's time constant"
    sheet.claim("(41)", f"{statement}, at rest", "good", near(1, 0.05), printed / (found[0] / 2))
    sheet.claim("(41)", f"{statement}, at 377 rad/s", "conservative", above(2), printed / (found[1] / 2))
    caption = "Fig 2: the fourth-order model with no correction. It is slow at rest and fast at speed."
    with sheet.figure("fig2", caption, 2, sharex=False) as panels:
        still.draw(panels[0], _FLUX, {"at rest": still.error("uncorrected")}, 1.0)
        running.draw(panels[1], _FLUX, {"at 377 rad/s": running.error("uncorrected")}, 0.1)
        panels[0].set_xlabel("time (s)")


def _corrected(sheet: Worksheet, still: _Test, running: _Test) -> None:
    ours = [test.mode("corrected")[0] for test in (still, running)]
    sheet.claim("Fig. 3", "Time constant at rest / at 377 rad/s (s)", (0.09, 0.09), near(0.09, 0.02), ours)
    # The error is a sum of two modes, so each sample follows from the two before it (Prony's method).
    error = running.current_error("corrected")[:400]
    weights = np.linalg.lstsq(np.column_stack([error[1:-1], error[:-2]]), error[2:])[0]
    turning = np.sort(np.angle(np.roots([1, *-weights]))) / _PERIOD
    paper = (754, 3770)
    sheet.claim("Fig. 3", "Frequencies in the error at 377 rad/s (rad/s)", paper, near(paper, 0.02), turning)
    caption = "Fig 3: the full-order observer with p1 = 2 and p2 = 10. The decay is the same at any speed."
    with sheet.figure("fig3", caption, 2, 2, height=2.2) as panels:
        for n, (title, test) in enumerate((("at rest", still), ("at 377 rad/s", running))):
            test.draw(panels[n], "current error, axis 1 (A)", {"current": test.current_error("corrected")}, 0.3, title)
            test.draw(panels[2 + n], _FLUX, {"flux": test.error("corrected")}, 0.3)


def _sampled(sheet: Worksheet, motor: Motor, running: _Test) -> None:
    forms = {
        form: RotorObserver(motor, period=_PERIOD).replace(method=form) for form in ("exact-held", "exact", "euler")
    }
    test = _Test(motor, _SPEED, dict(forms))
    lasting = {form: 100 * abs(test.error(form) / test.flux)[test.t > 0.9].mean() for form in forms}
    statement = "Lasting flux error, sampled exactly at 10 kHz (%)"
    sheet.claim("Fig. 4b", statement, "performs well", below(5), lasting["exact-held"])
    growth = -1 / test.mode("euler")[0]
    sheet.claim("Fig. 4c", "Growth rate of the error with forward Euler (1/s)", "a disaster", above(0), growth)
    sheet.table(
        "The sampled rotor observer at 10 kHz and 377 rad/s",
        {
            form: {
                "pole modulus - 1": abs(analysis.error_poles(observer, _SPEED, period=_PERIOD)[0]) - 1,
                "error from 0.9 to 1 s (%)": lasting[form],
            }
            for form, observer in forms.items()
        },
    )
    caption = "Fig 4: the rotor observer at 10 kHz. Exact sampling follows the continuous form; Euler diverges."
    with sheet.figure("fig4", caption, 3) as panels:
        running.draw(panels[0], _FLUX, {"continuous": running.error("rotor-observer")}, 0.3)
        test.draw(panels[1], _FLUX, {"exact, inputs held": test.error("exact-held")}, 0.3)
        test.draw(panels[2], _FLUX, {"forward Euler": test.error("euler")}, 0.3)


def _against_speed(sheet: Worksheet, motor: Motor, observers: dict[str, Any]) -> None:
    speeds = np.linspace(0, 367, 200)
    believed = motor.replace(Rr=1.5 * motor.Rr)
    gains = {f"{g} × as fast": RotorObserver(believed, (1 - 1 / g) * motor.Lr / motor.Lm) for g in (1, 2, 10)}
    errors = {name: 100 * abs(analysis.steady_flux_error(o, motor, speeds, 10.0)) for name, o in gains.items()}
    for where, column in (("at 367 rad/s", -1), ("at rest", 0)):
        statement = f"Flux error from 1.5 Rr {where}, with poles × 1 / 2 / 10 (%)"
        sheet.claim("(29)", statement, "feedback can lower it", falling(0), [each[column] for each in errors.values()])
    bounds = {name: analysis.decay_bound(observer, [0.0, _SPEED]) for name, observer in observers.items()}
    sheet.table(
        "Lyapunov bounds on the error, for any speed waveform from 0 to 377 rad/s",
        {name: {"time constant (s)": b.time_constant, "overshoot": b.overshoot} for name, b in bounds.items()},
    )
    caption = "Against speed. The slowest pole of each observer, and the rotor observer's error at 10 rad/s of slip."
    with sheet.figure("speed", caption, 2, height=2.3) as panels:
        for name, observer in observers.items():
            dashes = {"stator-observer": ":", "corrected": "--"}.get(name, "-")  # both lie on the rotor observer's
            poles = analysis.error_poles(observer, speeds)[:, 0]
            draw(panels[0], "real part of pole (1/s)", speeds, {name: poles.real}, linestyle=dashes)
        draw(panels[1], "error from 1.5 Rr (%)", speeds, errors)
        panels[1].set_xlabel("speed (rad/s)")
