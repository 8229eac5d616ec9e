"""When an estimate can be trusted: observability, convergence and consistency."""

from ._intervals import unobservable_intervals, unobservable_line

__all__ = ["unobservable_intervals", "unobservable_line"]
