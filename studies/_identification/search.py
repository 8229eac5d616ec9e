"""From no idea of the motor to its most likely values.

The sum of the prediction errors has many minima. With generous process noise the filter follows the recording even
with a poor circuit, which leaves few of them, so the search starts there, from several guesses. The noise is then
lowered in stages to what the residual shows, and the model is completed step by step.
"""

import dataclasses
import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._fitting.evidence import Doubt, Evidence
from .._fitting.problem import FAILURES, Problem, Unknown, Values
from . import guesses
from .bench import CIRCUIT, Bench

# What is believed before the recordings are seen, as standard deviations of a logarithm.
_SPREAD_OF_A_START = 0.35
_SPREAD_OF_A_GUESS = 0.7
_SPREAD_WITHOUT_SPEED = 10.0  # even the slip is open then, and with it the scale of everything
_SPREAD_OF_THE_INERTIA = 2.0

_CORE_LOSS = 0.05  # the standard deviation of the core's current, over the magnetising current at 50 Hz
_SATURATION = 0.2  # that of saturation's share in the magnetising current
_SKIN = 2.0  # that of the share by which Rr rises with the rotor frequency
_SKIN_TIME = 0.005  # s; usual for the two cages to share out a current

_REACH = 300.0  # no value goes further from its start than this factor
_LOADS = (1.0, 0.03)  # factors on the load's noise: for a light shaft, and for a heavy one
_INERTIAS = (2, 1, 1 / 2, 1 / 4, 1 / 8)  # of that without a load, which can only slow a start
_FIRM = 0.02  # in the rough stages, a factor of e from the start must lower the squares by this share
_LOOSE = 2e-4
_STILL = 0.02  # a stage that moves no value by more than this is the last
_BETTER = 0.8  # of the unexplained voltage; the likelihood alone would also favour what merely damps the noise
_CLEARLY = 30.0  # a difference of log-likelihood that chance and an unfinished search do not make
_NOTABLY = 0.01  # the same for each sample, which a misfit of another kind seldom makes


class LostError(Exception):
    """The filter diverges from every guess."""


class Found(NamedTuple):
    values: Values
    doubts: dict[str, Doubt]
    settled: bool


class _Attempt(NamedTuple):
    centre: Values
    values: Values
    misfit: float


class Search:
    """`start` has the starting motor's circuit, if there is one."""

    def __init__(self, benches: Sequence[Bench], start: Values | None) -> None:
        self.benches = benches
        self.start = start
        self._count = sum(2 * len(bench.take.t) for bench in benches)
        self._unknowns: list[Unknown] = []
        self._rough: list[Unknown] = []  # those that the rough stages move
        self._fitted: list[str] = []  # those that the data inform

    def run(self) -> Found:
        values = self._rough_circuit()
        values = self._add_shaft(values)
        values = self._lower_noise(values, stages=6)
        values = self._choose_start(values)
        values = self._choose_timing(values)
        values = self._add_skin(values)
        values = self._add_first_states(values)
        values = self._add_imperfections(values)
        for _ in range(2):
            values, _ = self._fit_informed(values)
            values = self._most_likely_noise(values)
            for bench in self.benches:
                values = bench.allow_for_jumps(bench.allow_for_jumps(values))
        values, settled = self._fit_informed(values)
        doubts = self._evidence(values, self._unknowns).doubts(self._fitted)

        # Estimators know no core loss, so they are best served by the circuit that fits without it. A delay that
        # the data leave vague would only stand in for it.
        delays = [bench.own("delay") for bench in self.benches]
        held = ["core_loss", *(name for name in delays if doubts[name].own > doubts[name].unknown.spread)]
        self._fitted = [name for name in self._fitted if name not in held]
        plain = self.refit(values, held)
        doubts = {name: doubt.covering(values[name], plain[name]) for name, doubt in doubts.items()}
        return Found(plain, doubts, settled)

    def refit(self, values: Values, held: Collection[str]) -> Values:
        """With these at their starting values."""
        values = values | {each.name: each.start for each in self._unknowns if each.name in held}
        return self._refine(values, [name for name in self._fitted if name not in held])[0]

    # The rough stages

    def _rough_circuit(self) -> Values:
        """The preferred start stands, unless the best of the other guesses leads somewhere clearly better."""
        takes = [bench.take for bench in self.benches]
        groups = [[self.start] if self.start else [], guesses.switched_on(takes), guesses.running_normally(takes)]
        preferred, *others = [group for group in [*groups, *guesses.grids(takes)] if group]
        best = self._followed_up(self._descend_from(preferred))
        if best.misfit == math.inf or not all(bench.is_explained(best.values) for bench in self.benches):
            rival = self._followed_up(min(map(self._descend_from, others), key=lambda each: each.misfit))
            best = rival if self._is_better(rival.values, best.values) else best
        if best.misfit == math.inf:
            raise LostError
        self._rough = self._circuit(best.centre)
        self._unknowns = self._circuit(self.start or best.centre)
        return best.values

    def _followed_up(self, attempt: _Attempt) -> _Attempt:
        self._rough = self._circuit(attempt.centre)
        try:
            return attempt._replace(values=self._lower_noise(attempt.values, stages=2))
        except FAILURES:
            return attempt._replace(misfit=math.inf)

    def _is_better(self, rival: Values, values: Values) -> bool:
        for bench in self.benches:  # one allowance must judge both
            bench.allow_for_probe_noise(values)
        misfits = self._misfits([rival, values])
        errors = [math.prod(bench.voltage_error(each) for bench in self.benches) for each in (rival, values)]
        return misfits[0] < misfits[1] - _CLEARLY and (errors[0] < _BETTER * errors[1] or misfits[1] == math.inf)

    def _descend_from(self, centres: Sequence[Values]) -> _Attempt:
        """From the likeliest of these, with generous noise."""
        noises = [{k: v for bench in self.benches for k, v in bench.generous_noise(load).items()} for load in _LOADS]
        centre = self._likeliest([centre | noise for centre in centres for noise in noises])
        values = self._roughly(centre, self._circuit(centre))
        return _Attempt(centre, values, self._misfits([values])[0])

    def _circuit(self, centre: Values) -> list[Unknown]:
        has_speed = any(bench.take.speed is not None for bench in self.benches)
        spread = _SPREAD_OF_A_START if self.start else _SPREAD_OF_A_GUESS if has_speed else _SPREAD_WITHOUT_SPEED
        return [_positive(name, centre[name], spread) for name in CIRCUIT]

    def _roughly(self, values: Values, unknowns: Sequence[Unknown], pull: float = _FIRM) -> Values:
        if self._misfits([values])[0] == math.inf:
            return values
        problem = self._likelihood([dataclasses.replace(each, spread=1.0) for each in unknowns])
        return problem.solve(values, tolerance=3e-3, trials=15, stiffness=math.sqrt(pull * self._count))[0]

    def _lower_noise(self, values: Values, stages: int, pull: float = _FIRM) -> Values:
        """Fit the noises and the values in turn. Values that the data do not inform would drift, so they rest."""
        for _ in range(stages):
            before = self._most_likely_noise(values)
            informed = self._evidence(before, self._rough).informed()
            values = self._roughly(before, [each for each in self._rough if each.name in informed], pull)
            moves = [each.measure(values[each.name]) - each.measure(before[each.name]) for each in self._rough]
            if max(map(abs, moves)) < _STILL:
                break
        return values

    # Completing the model

    def _add_shaft(self, values: Values) -> Values:
        inertias = {bench: inertia for bench in self.benches if (inertia := bench.rough_inertia(values))}
        if not inertias:
            return values
        for bench in inertias:
            bench.driven = True
        values = self._likeliest([values | {"inertia": min(inertias.values()) * share} for share in _INERTIAS])
        unknown = _positive("inertia", values["inertia"], _SPREAD_OF_THE_INERTIA)
        self._unknowns.append(unknown)
        self._rough.append(unknown)
        return values

    def _choose_start(self, values: Values) -> Values:
        """A motor without current is at rest, unless a turning one is clearly more likely."""
        for bench in self.benches:
            if bench.starts_at_rest:
                values = self._if_likelier(values, bench, "starts_at_rest", False)
        return values

    def _choose_timing(self, values: Values) -> Values:
        """A voltage of unknown timing is held if that is clearly more likely. That of the mains never is."""
        for take in (bench.take for bench in self.benches):
            if take.timing is None and not take.has_means and not take.is_on_mains:
                values = self._if_likelier(values, take, "timing", "held")
        return values

    def _if_likelier(self, values: Values, owner: object, name: str, alternative: object) -> Values:
        """Try another value of an attribute, and keep it if the recordings are then clearly more likely."""
        usual = getattr(owner, name)
        misfit = self._misfits([values])[0]
        setattr(owner, name, alternative)
        found = self._lower_noise(values, stages=2)
        if self._beats(found, misfit):
            return found
        setattr(owner, name, usual)
        return values

    def _beats(self, values: Values, misfit: float) -> bool:
        return self._misfits([values])[0] < misfit - _CLEARLY - _NOTABLY * self._count

    def _add_skin(self, values: Values) -> Values:
        """Deep bars or a second cage, if a transient is clearly more likely with them. A steady state cannot tell."""
        if not any(bench.take.starts_idle or bench.driven for bench in self.benches):
            return values
        shortest = max(bench.take.period / bench.take.substeps for bench in self.benches)
        skin = [
            Unknown("skin", 0.0, 1.0, _SKIN, low=-0.2),
            Unknown("skin_time", _SKIN_TIME, None, 1.0, 2 * shortest, 10 * _SKIN_TIME),
        ]
        misfit = self._misfits([values])[0]
        found = self._roughly(values | {"skin": 0.0, "skin_time": _SKIN_TIME}, [*self._rough, skin[0]], _LOOSE)
        if self._misfits([found])[0] > misfit - _CLEARLY:
            return values
        self._rough += skin
        found = self._lower_noise(found, stages=6, pull=_LOOSE)
        if not self._beats(found, misfit):
            del self._rough[-len(skin) :]
            return values
        self._unknowns += skin
        return found

    def _add_first_states(self, values: Values) -> Values:
        states = [each for bench in self.benches for each in bench.first_state()]
        for bench in self.benches:
            bench.knows_start = True
        self._unknowns += states
        self._rough += states
        values = self._roughly(values | {each.name: each.start for each in states}, states, _LOOSE)
        return self._lower_noise(values, stages=3, pull=_LOOSE)

    def _add_imperfections(self, values: Values) -> Values:
        turning = [bench for bench in self.benches if bench.take.frequency and not bench.take.standstill]
        flux = max(bench.working_flux(values) for bench in turning or self.benches)
        self._unknowns += [
            Unknown("core_loss", 0.0, _CORE_LOSS / (2 * math.pi * 50 * values["Lm"]), 1.0),
            Unknown("saturation", 0.0, _SATURATION, 1.0),
        ]
        for bench in self.benches:
            bench.settings["working_flux"] = flux
            self._unknowns += bench.rig()
        return {each.name: each.start for each in self._unknowns} | values

    # The fit itself

    def _fit_informed(self, values: Values) -> tuple[Values, bool]:
        self._fitted = self._evidence(values, self._unknowns).informed()
        held = {each.name: each.start for each in self._unknowns if each.name not in self._fitted}
        return self._refine(values | held, self._fitted)

    def _refine(self, values: Values, fitted: Sequence[str]) -> tuple[Values, bool]:
        self._misfits([values])
        problem = self._likelihood([each for each in self._unknowns if each.name in fitted])
        return problem.solve(values, tolerance=0.3 / self._count, trials=25)

    def _most_likely_noise(self, values: Values) -> Values:
        for bench in self.benches:
            values = bench.most_likely_noise(values)
            bench.allow_for_probe_noise(values)
        return values

    def _misfits(self, candidates: Iterable[Values]) -> list[float]:
        """Minus the log-likelihood of each. The last also sets the scale of each recording's residual."""
        pairs = [(bench, bench.experiment()) for bench in self.benches]
        return [sum(bench.misfit(values, experiment) for bench, experiment in pairs) for values in candidates]

    def _likeliest(self, candidates: Sequence[Values]) -> Values:
        return candidates[int(np.argmin(self._misfits(candidates)))]

    def _likelihood(self, unknowns: Sequence[Unknown]) -> Problem:
        return Problem([bench.experiment(likelihood=True) for bench in self.benches], unknowns)

    def _evidence(self, values: Values, unknowns: Sequence[Unknown]) -> Evidence:
        plain = Problem([bench.experiment() for bench in self.benches], unknowns)
        noisier = Problem([bench.experiment(bench.more_noise(values)) for bench in self.benches], unknowns)
        return Evidence(plain, values, noisier.jacobian(values))


def _positive(name: str, centre: float, spread: float) -> Unknown:
    return Unknown(name, centre, None, spread, centre / _REACH, centre * _REACH)
