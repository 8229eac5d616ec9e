"""Linear views of a diagram: a state space, and a frequency response."""

from .linearize import linearize
from .response import FrequencyResponse, frequency_response

__all__ = ["FrequencyResponse", "frequency_response", "linearize"]
