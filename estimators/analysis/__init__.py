"""When an estimate can be trusted: observability, convergence and consistency."""

from .._analysis.alonge import AlongeConditions, ObservabilityMonitor, alonge_conditions
from .._analysis.consistency import Consistency, error_consistency, innovation_consistency
from .._analysis.convergence import AlongeBounds, YinConditions, alonge_bounds, yin_conditions
from .._analysis.intervals import unobservable_intervals, unobservable_line
from .._analysis.observability import Observability, observability, observability_along, observability_at
from .._analysis.verghese import DecayBound, decay_bound, error_poles, steady_flux_error

__all__ = [
    "AlongeBounds",
    "AlongeConditions",
    "Consistency",
    "DecayBound",
    "Observability",
    "ObservabilityMonitor",
    "YinConditions",
    "alonge_bounds",
    "alonge_conditions",
    "decay_bound",
    "error_consistency",
    "error_poles",
    "innovation_consistency",
    "observability",
    "observability_along",
    "observability_at",
    "steady_flux_error",
    "unobservable_intervals",
    "unobservable_line",
    "yin_conditions",
]
