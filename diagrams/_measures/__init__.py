"""Figures from a signal: its mean and rms, its spectrum and distortion, and its response to a step."""

from .harmonics import Spectrum, spectrum, thd
from .levels import mean, rms
from .steps import StepFigures, step_figures
from .window import MeasurementWarning

__all__ = ["MeasurementWarning", "Spectrum", "StepFigures", "mean", "rms", "spectrum", "step_figures", "thd"]
