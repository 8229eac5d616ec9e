"""When an estimate can be trusted: observability, convergence and consistency."""

from ._alonge import AlongeConditions, ObservabilityMonitor, alonge_conditions
from ._consistency import Consistency, error_consistency, innovation_consistency
from ._convergence import AlongeBounds, YinConditions, alonge_bounds, yin_conditions
from ._intervals import unobservable_intervals, unobservable_line
from ._observability import Observability, observability, observability_along, observability_at
from ._verghese import DecayBound, decay_bound, error_poles, steady_flux_error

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
