"""The predictor on one recording: its diagram, its unknowns, and its noise."""

import math
from typing import Any, cast

import numpy as np

from ...blocks._base import Array
from ...diagrams import Diagram, Result
from .._fitting.problem import FAILURES, STEP, Experiment, Problem, Unknown, Values
from .._recordings.vectors import averaged
from .._settings.knobs import Knob
from .predictor import Predictor
from .take import Take

CIRCUIT = ("Rs", "Rr", "leakage", "Lm")
_SHARED = (*CIRCUIT, "inertia", "core_loss", "saturation", "skin", "skin_time")
_NOISES = ("current_noise", "voltage_noise", "rotor_noise", "load_noise", "jump_noise", "encoder_noise")
_PAIRS = ("drag", "voltage_offset", "current_offset", "current_imbalance")
_OWN: dict[str, tuple[str, tuple[int, ...]]] = {}
"""The values that each recording has for itself, with the parameter and the element that each sets."""
_OWN |= {name: (name, ()) for name in ("delay", "inverter_drop", "encoder_lag", *_NOISES)}
_OWN |= {f"{name}[{n}]": (name, (n,)) for name in _PAIRS for n in (0, 1)}
_OWN |= {f"first_shift[{n}]": ("first_shift", (n,)) for n in range(2, 6)}

# What is believed of a rig before its recording is seen, as standard deviations.
_OFFSET = 0.005  # of the peak
_IMBALANCE = 0.005
_SKEW = 30e-6  # s between the probes of voltage and of current
_DELAY = {"sampled": 0.0, None: 0.3, "held": 0.7}  # samples, besides that
_INVERTER_DROP = 4.0  # V
_ENCODER_LAG = 2e-3  # s

_SLOWEST_SCALE = 2 * math.pi * 5  # rad/s; the scale of speeds, where the voltage turns more slowly or not at all
_LOCKING_TIME = 0.04  # s in which the filter finds a running motor; its errors there do not count
_JUMP_WINDOWS = (0.005, 0.02, 0.08)  # s
_JUMP = 4.5  # standard deviations
_KNOWN_START = 0.003  # of the first spread, once the first state is among the unknowns
_OVERSPEED = 1.5  # of the top frequency
_NEARLY = 1.3  # of the probe's noise; an error of the voltage below this leaves nothing to gain
_BRISK = 0.1  # s; a quick run-up, which scales the load
_ACCELERATES = 0.1  # of the top frequency; a smaller change of speed says more about the load than the inertia
_MOTION_STEP = 0.02  # s over which speed and torque are averaged to judge that


class Bench:
    """Values are shared by all recordings under their own names, or belong to this one under `own(name)`."""

    def __init__(self, take: Take, number: int, pole_pairs: int) -> None:
        self.take = take
        self._prefix = f"{number}."
        self._speed_scale = max(take.frequency, _SLOWEST_SCALE)
        self._load_scale = self._speed_scale * take.pace**2 / _BRISK
        self._likelihood_scale = 1.0
        self._probe_share = (0.0, 1.0)
        self._first = 0 if take.starts_idle else min(round(_LOCKING_TIME / take.period), len(take.t) // 5)
        self._measured = np.isfinite(take.current[self._first :]).sum()
        self._measured += 0 if take.speed is None else len(take.t) - self._first
        self._jumps = np.zeros(len(take.t))
        self.settings: dict[str, Any] = {"pole_pairs": pole_pairs}
        self.driven = False
        self.knows_start = False
        self.starts_at_rest = take.starts_idle and take.speed is None
        self._knobs = {name: Knob(f"predictor.{name}", (), False, False) for name in _SHARED}
        for name, (path, element) in _OWN.items():
            self._knobs[self.own(name)] = Knob(f"predictor.{path}", element, False, False)

    def own(self, name: str) -> str:
        return self._prefix + name

    def experiment(self, inputs: dict[str, Array] | None = None, *, likelihood: bool = False) -> Experiment:
        """Its residual is the prediction errors; or scaled so that the least sum of squares is the most likely."""
        take = self.take
        spread = self._first_spread()
        spread[2:] *= _KNOWN_START if self.knows_start else 1.0
        predictor = Predictor(
            period=take.period,
            driven=float(self.driven),
            held=float(take.is_held),
            means=float(take.has_means),
            substeps=take.substeps,
            current_band=max(0.01 * take.peak_current, 2 * take.current_noise),
            first_spread=spread,
            top_speed=_OVERSPEED * max(self._speed_scale, 2 * math.pi * 60 * (not take.is_on_mains)),
            **take.first_state(),
            **self.settings,
        )
        diagram = Diagram(take.name)
        diagram.add("recording", take.source(load_jumps=self._jumps, **inputs or {}))
        diagram.add("predictor", predictor)
        for port in ("voltage", "voltage_doubt", "load_jumps", "current", "speed"):
            diagram.connect(f"recording.{port}", f"predictor.{port}")
        options = {"stop": (len(take.t) - 0.5) * take.period, "log": "predictor.*", "retrace": False}
        return Experiment(diagram, self._knobs, self._weighted if likelihood else self._errors, options)

    def _first_spread(self) -> Array:
        take = self.take
        current = 0.1 * take.peak_current
        flux = take.peak_voltage / max(take.frequency, 1 / _BRISK) * (0.02 if take.starts_idle else 0.5)
        speed = self._speed_scale * (0.3 if take.frequency else 0.01)
        return np.array([current, current, flux, flux, speed * (0.003 if self.starts_at_rest else 1), speed / _BRISK])

    def first_state(self) -> list[Unknown]:
        """A filter that must find the first state by itself is linearised at a wrong one for a while."""
        spreads = self._first_spread()
        return [Unknown(self.own(f"first_shift[{n}]"), 0.0, float(spreads[n]), 1.0) for n in range(2, 6)]

    def _errors(self, result: Result) -> Array:
        return result["predictor.error"].values[self._first :, : 2 if self.take.speed is None else 3].ravel()

    def _spread(self, result: Result) -> float:
        """The logarithm of the geometric mean of the errors' standard deviations."""
        return float(result["predictor.log_variance"].values[self._first :].sum() / self._measured / 2)

    def _weighted(self, result: Result) -> Array:
        """With the common scale of all noises left free, the likelihood is a sum of squares too."""
        share, leakage = self._probe_share
        # The correction is linear, and so holds only nearby.
        spread = self._spread(result) + share * math.tanh(math.log(_leakage_in(result) / leakage))
        return self._errors(result) * (math.exp(spread) / self._likelihood_scale)

    def allow_for_probe_noise(self, values: Values) -> None:
        """Noise of the voltage's probe never reaches the motor, and the plain likelihood would explain that by a
        greater leakage. So that noise's part in the variances is made not to depend on the leakage."""
        name, experiment = self.own("voltage_noise"), self.experiment()
        try:
            less, more = (experiment.run(values | {name: values[name] * k}) for k in (1, 1 + STEP))
        except FAILURES:
            return
        of_probe = 0.0 if self.take.timing == "held" else min(self.take.voltage_noise / values[name], 1.0) ** 2
        self._probe_share = (of_probe * (self._spread(more) - self._spread(less)) / STEP, _leakage_in(less))

    def misfit(self, values: Values, experiment: Experiment) -> float:
        """Minus the log-likelihood, up to a constant; infinite if the filter diverges."""
        self._likelihood_scale = 1.0
        try:
            errors = self._weighted(experiment.run(values))
        except (*FAILURES, OverflowError):
            return math.inf
        variance = errors @ errors / self._measured
        if not 0 < variance < math.inf:
            return math.inf
        self._likelihood_scale = math.sqrt(variance)
        return float(self._measured / 2 * math.log(variance))

    def generous_noise(self, load: float = 1.0) -> Values:
        """Enough to keep the filter on track with a circuit that is far off."""
        take = self.take
        noise = {
            "current_noise": max(take.current_noise, 0.005 * take.peak_current),
            "voltage_noise": 0.03 * take.peak_voltage,
            "rotor_noise": 0.003 * take.peak_voltage,
            "load_noise": 3 * load * self._load_scale if take.frequency else 0.01 * self._load_scale,
            "jump_noise": 0.0,
            "encoder_noise": (1e-4 if take.standstill else 0.01) * self._speed_scale,
        }
        return {self.own(name): value for name, value in noise.items()}

    def most_likely_noise(self, values: Values) -> Values:
        """The values, with the noises that best explain what the others leave."""
        take = self.take
        least = {
            "voltage_noise": 1e-4 * take.peak_voltage,
            "rotor_noise": 1e-5 * take.peak_voltage,
            "load_noise": 1e-3 * self._load_scale,
            "jump_noise": 0.0,
            "encoder_noise": 1e-5 * self._speed_scale,
            "current_noise": 0.8 * take.current_noise,
        }
        least = {self.own(name): value for name, value in least.items()}
        generous = self.generous_noise()
        names = ["voltage_noise", "rotor_noise", *["load_noise", "encoder_noise"][: 1 if take.speed is None else 2]]
        names = names[:2] if take.standstill else names + ["jump_noise"] * bool(self._jumps.any())
        generous[self.own("jump_noise")] = 10 * generous[self.own("load_noise")]
        # The search cannot see a noise that has become too small to matter, so each is drawn weakly to a likely size.
        unknowns = [Unknown(name, 0.03 * generous[name], spread=3.0) for name in map(self.own, names)]
        experiment = self.experiment(likelihood=True)
        if self.misfit(values, experiment) == math.inf:
            return values
        values, _ = Problem([experiment], unknowns).solve(values, tolerance=3e-4, trials=15)
        errors = self._errors(experiment.run(values))
        scale = math.sqrt(errors @ errors / self._measured)
        return values | {name: max(values[name] * scale, floor) for name, floor in least.items()}

    def allow_for_jumps(self, values: Values) -> Values:
        """Give the load more noise around its steps, so that it can be taken as calm between them."""
        load, period = self.states(values)[:, 5], self.take.period
        noise = values[self.own("load_noise")]
        jumps = self._jumps.copy()
        for seconds in _JUMP_WINDOWS:
            width = max(round(seconds / period), 1)
            leaps = abs(load[width:] - load[:-width]) > _JUMP * noise * math.sqrt(width * period)
            leaps[: self._first] = False
            for row in np.flatnonzero(leaps & (self._jumps[width:] + self._jumps[:-width] == 0)):
                jumps[max(row - round(_JUMP_WINDOWS[1] / period), 0) : row + width] = 1.0
            if jumps.sum() > self._jumps.sum():  # the shortest window that shows a step places it best
                self._jumps = jumps
                first = {self.own("jump_noise"): max(3 * noise, values[self.own("jump_noise")])}
                return self.most_likely_noise(values | first | {self.own("load_noise"): 0.3 * noise})
        return values

    def rig(self) -> list[Unknown]:
        """What the probes, the inverter and the load may add to the recording."""
        take = self.take
        delay = math.hypot(_SKEW, _DELAY[take.timing] * take.recorded_period) / take.period
        spreads = {"delay": delay}
        for n in (0, 1):
            spreads[f"voltage_offset[{n}]"] = _OFFSET * take.peak_voltage
            spreads[f"current_offset[{n}]"] = _OFFSET * take.peak_current
            spreads[f"current_imbalance[{n}]"] = _IMBALANCE
        if take.timing == "held" or (take.timing is None and take.has_means and not take.is_on_mains):
            spreads["inverter_drop"] = _INVERTER_DROP
        if self.driven:
            spreads |= {f"drag[{n}]": self._load_scale / self._speed_scale ** (n + 1) for n in (0, 1)}
            if take.speed is not None:
                spreads["encoder_lag"] = _ENCODER_LAG
        return [Unknown(self.own(name), 0.0, spread, 1.0) for name, spread in spreads.items()]

    def voltage_error(self, values: Values) -> float:
        """What the motor's equations leave unexplained, over the peak voltage."""
        return math.hypot(values[self.own("voltage_noise")], values[self.own("rotor_noise")]) / self.take.peak_voltage

    def is_explained(self, values: Values) -> bool:
        """Whether no circuit could leave much less of the voltage unexplained."""
        return self.voltage_error(values) < _NEARLY * self.take.voltage_noise / self.take.peak_voltage

    def more_noise(self, values: Values) -> dict[str, Array]:
        """The predictor's inputs, with as much noise again on every channel."""
        take, random = self.take, np.random.default_rng(0)

        def noisy(signal: Array, noise: float) -> Array:
            return signal + noise * random.standard_normal(signal.shape)

        inputs = {
            "voltage": noisy(take.voltage, min(values[self.own("voltage_noise")], take.voltage_noise)),
            "current": noisy(take.current, values[self.own("current_noise")]),
        }
        if take.speed is not None:
            inputs["speed"] = noisy(take.speed, values[self.own("encoder_noise")])
        return inputs

    def states(self, values: Values, **inputs: Array) -> Array:
        return self.experiment(inputs).run(values)["predictor.state"].values

    def working_flux(self, values: Values) -> float:
        return float(np.percentile(np.hypot(*self.states(values)[:, 2:4].T), 90))

    def rough_inertia(self, values: Values) -> float | None:
        """The torque over the acceleration, as if there were no load; None if the shaft hardly accelerates."""
        take, pole_pairs = self.take, self.settings["pole_pairs"]
        count = max(min(round(_MOTION_STEP / take.pace / take.period), len(take.t) // 10), 1)
        x = self.states(values)[0 if take.starts_idle else 2 * count :]
        speed = averaged(x[:, 4], count)
        if take.standstill or np.ptp(speed) < _ACCELERATES * self._speed_scale:
            return None
        torque = averaged(1.5 * pole_pairs * (x[:, 2] * x[:, 1] - x[:, 3] * x[:, 0]), count)
        slope = np.diff(speed) / (count * take.period) / pole_pairs
        return float(abs(torque[1:] + torque[:-1]) / 2 @ abs(slope) / (slope @ slope)) or None

    def simulated(self, values: Values, inputs: dict[str, Array]) -> tuple[Array, Array]:
        """The current that the circuit draws, uncorrected, from the voltage at the estimated speed; and that speed."""
        speed = self.states(values, **inputs)[:, 4] / self.settings["pole_pairs"]
        current = inputs.get("current", self.take.current).copy()
        current[self._first + 1 :] = np.nan
        following = {
            "load_noise": 100 * self._load_scale,
            "encoder_noise": 1e-5 * self._speed_scale,
            "encoder_lag": 0.0,
        }
        changes = {self.own(name): value for name, value in following.items()}
        return self.states(values | changes, **inputs | {"current": current, "speed": speed})[:, :2], speed


def _leakage_in(result: Result) -> float:
    return float(cast(Predictor, result.blocks["predictor"]).circuit().leakage)
