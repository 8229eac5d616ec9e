"""Weighing three causes of the default estimator's innovations: noise, a change of load, and a fault of the sensor.

Each cause has a small Kalman filter of how far the estimator is off, and a probability by Bayes' rule. Load and fault
obey the same equations, and differ in how they begin. A load acts through the shaft and then the leakage, so its miss
starts as a parabola across the flux. A fault is in the reading itself, and starts as a ramp or a step in any direction.
Either may begin at any tick, so each tick mixes a fresh start into its filter.

Vectors are in the frame of the flux, and in A.
"""

from typing import NamedTuple

import numpy as np

from ...blocks._base import Value
from ...blocks._drive import Base, Circuit
from ...blocks._symbols import conjugate, rotate, turn
from .._filters.gaussian import as_factor, pack_lower, symmetric, unpack_lower
from .imperfect import States

# What is expected before the evidence.
_LOAD_RATE = 4.0  # changes of load in a second
_FURTHER_LOAD = 0.2  # likewise, while one is under way; few, or a load could take the shape of any fault
_LOAD_SPAN = 0.7  # s of the load's entry of Q, which one change amounts to: half of rated torque by default
_FAULT_SLOPE = 3.6  # rated currents a second; a steeper fault is plain enough without being expected
_FAULT_STEP = 0.009  # of rated current; likewise
_FURTHER_FAULT = 6.0  # corners of a fault that is under way, for each fault that would begin
_ONLY_ACROSS = 0.2  # of faults lie just across the flux. They are the ones that harm, so they get more than their due.
_END_TIME = 0.0045  # s after which a cause that explains no more than noise does is over

_LEAST_CHANCE = 1e-7  # keeps every cause alive, through rounding in single precision too
_WILD = 1e12  # times the variance of a quiet miss
_TAILS = 14  # degrees of freedom of Student's t, so that no single reading decides; it also needs no exponential
_FAINT_FLUX = 0.1  # of rated; keeps the speed's effect on the current from vanishing

_MISS, _PULL, _GROWTH, _STATOR = range(4)
"""The rows of an error: the reading's miss, the miss at which it would settle, the growth of that in one time
constant, and the error of the stator's flux over the leakage. The last follows from the others, and has no variance."""

_ROWS = np.eye(4)
_ALONG, _ACROSS = np.eye(2)
_SLOPES = np.array([[-1.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]])  # of the first three, in time constants
_OF_MISS = np.diag([1.0, 0.0, 0.0])
_OF_LOAD = np.diag([0.0, 0.0, 1.0])
_OF_RAMP = np.outer([0.0, 1.0, 1.0], [0.0, 1.0, 1.0])
_OF_STEP = np.outer([1.0, 1.0, 0.0], [1.0, 1.0, 0.0])


class Winding(NamedTuple):
    """How the estimator's errors reach the current."""

    axis: Value
    frequency: Value
    time: Value
    """The current's time constant."""
    stator_share: Value
    """Of the resistance in that."""
    per_flux: Value
    per_speed: Value
    per_load: Value
    load_step: Value
    """The usual size of a change of load."""

    @classmethod
    def at(
        cls, c: Circuit, base: Base, axis: Value, flux: Value, frequency: Value, per_load: Value, load_noise: Value
    ) -> "Winding":
        """`flux` is its size, `per_load` a unit of load's acceleration, and `load_noise` its variance in a second."""
        conductance = 1 / c.resistance
        time = c.leakage * conductance
        per_speed = -c.coupling * np.maximum(flux, _FAINT_FLUX * base.flux) * conductance
        gains = (c.coupling / c.leakage, per_speed, per_speed * per_load * time)
        return cls(axis, frequency, time, c.Rs * conductance, *gains, np.sqrt(_LOAD_SPAN * load_noise))

    def in_frame(self, vector: Value) -> Value:
        return rotate(vector, conjugate(self.axis))

    def error(self, change: States) -> Value:
        """The rows for this difference of states."""
        sensor = self.in_frame(change.offset + change.fault)
        miss = self.in_frame(change.current) + sensor
        pull = sensor + _ACROSS * (self.per_speed * change.electrical_speed)
        growth = _ACROSS * (self.per_load * change.load)
        return np.stack([miss, pull, growth, miss + self.per_flux * self.in_frame(change.flux)])


class Noise(NamedTuple):
    """Variances of each component."""

    sensor: Value
    model: Value
    """Of the current, in one period."""


class Cause(NamedTuple):
    probability: Value
    error: Value
    """Truth less estimate, if this is the cause."""
    P: Value
    """The covariance of its first three rows, in each direction in which it can act."""

    def begun(self, chance: Value, ending: Value, quiet: Value, variance: Value, acts: Value) -> tuple["Cause", Value]:
        """Mixed with the `chance` that it begins now from a `quiet` miss, and the share of that in the mixture.

        `acts` weighs the two directions.
        """
        probability = self.probability * (1 - ending) + chance
        # After a wild reading, rounding can leave a variance below zero. The filter then starts over.
        sound = (np.min(np.diagonal(self.P)) >= 0) & (self.P[_MISS, _MISS] < _WILD * variance)
        new = np.where(sound, chance / probability, 1.0)
        gap = np.outer(_ROWS[_MISS], quiet) - self.error
        P = (1 - new) * (self.P + gap[:_STATOR] * (new * acts) @ gap[:_STATOR].T) + new * variance * _OF_MISS
        return Cause(probability, self.error + new * gap, P), new

    def predicted(self, onset: Value, winding: Winding, noise: Noise, share: Value, period: Value) -> "Cause":
        """A period on, which is this `share` of the time constant. `onset` is the covariance of what has begun."""
        A = np.eye(3) + share * _SLOPES
        stator = self.error[_STATOR] - winding.stator_share * share * self.error[_MISS]
        angle = winding.frequency * period
        turned = (stator - angle * turn(stator)) * (1 / (1 + angle**2))  # it stands still while the frame turns
        error = A @ self.error[:_STATOR] + np.outer(_OF_MISS[0], turned - stator)
        P = symmetric(A @ symmetric(self.P + onset) @ A.T) + noise.model * _OF_MISS
        return Cause(self.probability, np.concatenate([error, turned[None]]), P)

    def updated(self, probability: Value, residual: Value, weight: Value) -> "Cause":
        """`weight` is 1 over the residual's variance, or 0 to learn nothing."""
        gain = self.P[_MISS] * weight
        error = self.error + np.outer(np.append(gain, 0.0), residual)
        return Cause(probability, error, symmetric(self.P - np.outer(gain, self.P[_MISS])))

    @classmethod
    def of(cls, vector: Value) -> "Cause":
        return cls(vector[0], vector[1:9].reshape(4, 2), unpack_lower(vector[9:]))

    def vector(self) -> Value:
        return np.concatenate([np.ravel(self.probability), np.ravel(self.error), pack_lower(self.P)])


class Causes(NamedTuple):
    quiet: Value
    variance: Value
    """The miss and its variance, if there is only noise."""
    only_across: Value
    """The share of the fault's probability that needs nothing along the flux."""
    load: Cause
    fault: Cause

    def predicted(self, winding: Winding, noise: Noise, fault_rate: Value, base: Base, period: Value) -> "Causes":
        """`fault_rate` is how many faults are expected in a second."""
        ending = period / (_END_TIME + period)
        share = period / (winding.time + period)

        chance = _LOAD_RATE * period * (1 - self.load.probability) + _LEAST_CHANCE
        load, new = self.load.begun(chance, ending, self.quiet, self.variance, _ACROSS)
        size = (winding.per_load * winding.load_step) ** 2
        load = load.predicted((new + _FURTHER_LOAD * period) * size * _OF_LOAD, winding, noise, share, period)

        chance = fault_rate * period * (1 - self.fault.probability) + _LEAST_CHANCE
        fault, new = self.fault.begun(chance, ending, self.quiet, self.variance, 0.5)
        size = (new + _FURTHER_FAULT * fault_rate * period) * base.current**2
        onset = size * (_FAULT_SLOPE * winding.time) ** 2 * _OF_RAMP + size * _FAULT_STEP**2 * _OF_STEP
        fault = fault.predicted(onset, winding, noise, share, period)

        only_across = self.only_across + new * (_ONLY_ACROSS - self.only_across)
        variance = self.variance * (1 - share) ** 2 + noise.model
        return Causes(self.quiet * (1 - share), variance, only_across, load, fault)

    def weighed(self, innovation: Value, use: Value, noise: Noise) -> "Causes":
        """After an innovation. One that is not to be used tells nothing."""
        used = as_factor(use)
        quiet = (innovation - self.quiet) * used
        load = (innovation - self.load.error[_MISS]) * used
        fault = (innovation - self.fault.error[_MISS]) * used
        variances = (self.variance, self.load.P[_MISS, _MISS], self.fault.P[_MISS, _MISS])
        by_quiet, by_load, by_fault = (used / (abs(variance) + noise.sensor) for variance in variances)

        # Noise, load, a fault just across the flux, and any fault.
        along = np.stack([quiet[0], load[0], quiet[0], fault[0]])
        across = np.stack([quiet[1], load[1], fault[1], fault[1]])
        by_along = np.stack([by_quiet, by_quiet, by_quiet, by_fault])
        by_across = np.stack([by_quiet, by_load, by_fault, by_fault])
        tails = _TAILS + along**2 * by_along + across**2 * by_across
        heights = np.stack([by_quiet, np.sqrt(by_quiet * by_load), np.sqrt(by_quiet * by_fault), by_fault])
        likelihoods = (np.min(tails) / tails) ** (_TAILS // 2 + 1) * (heights + (1 - used))
        of_noise = np.maximum(1 - self.load.probability - self.fault.probability, _LEAST_CHANCE)
        of_across = self.fault.probability * self.only_across
        of_any = self.fault.probability * (1 - self.only_across) + _LEAST_CHANCE
        weights = likelihoods * np.stack([of_noise, self.load.probability, of_across, of_any])
        _, of_load, of_across, of_any = weights * (1 / np.sum(weights))

        gain = self.variance * by_quiet
        found = self.load.updated(of_load, load * _ACROSS, by_load)
        return Causes(
            self.quiet + gain * quiet,
            self.variance * (1 - gain),
            of_across / (of_across + of_any + _LEAST_CHANCE),
            found._replace(error=found.error + np.outer(_ROWS[_MISS], gain * load * _ALONG)),
            self.fault.updated(of_across + of_any, fault, by_fault),
        )

    def corrected(self, change: States, use: Value, winding: Winding) -> "Causes":
        """After the estimate was moved by `change`: whatever the cause, the truth has stayed where it was.

        What an innovation has moved counts only if that innovation was used here too.
        """
        moved = as_factor(use) * winding.error(change)
        load, fault = (cause._replace(error=cause.error - moved) for cause in (self.load, self.fault))
        return self._replace(quiet=self.quiet - moved[_MISS], load=load, fault=fault)

    def of_load(self, winding: Winding, most: Value, time: Value) -> tuple[Value, Value]:
        """The errors of the electrical speed and of the load, if the load has changed.

        They are at most what `most` usual steps would give, the first in this `time`.
        """
        growth = most * abs(winding.per_load) * winding.load_step
        pull = growth * (time / winding.time)
        speed = np.clip(self.load.error[_PULL, 1], -pull, pull) / winding.per_speed
        return speed, np.clip(self.load.error[_GROWTH, 1], -growth, growth) / winding.per_load

    @classmethod
    def of(cls, vector: Value) -> "Causes":
        return cls(vector[:2], vector[2], vector[3], Cause.of(vector[4:19]), Cause.of(vector[19:]))

    def vector(self) -> Value:
        own = [self.quiet, np.stack([self.variance, self.only_across])]
        return np.concatenate([*own, self.load.vector(), self.fault.vector()])


SIZE = 34
"""Of `Causes.vector`."""
