"""Ready-made controllers, drives and scenarios: ordinary diagrams of library blocks."""

from .estimator_choice import estimator_for, motors_in

__all__ = ["estimator_for", "motors_in"]
