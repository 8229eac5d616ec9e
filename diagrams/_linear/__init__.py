"""Linear views of a diagram: a state space, and a frequency response."""

from .linearize import linearize
from .response import FrequencyResponse, draw_bode, frequency_response

__all__ = ["FrequencyResponse", "draw_bode", "frequency_response", "linearize"]
