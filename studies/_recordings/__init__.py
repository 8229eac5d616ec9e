"""Users' own recordings: reading them, and finding the motor's channels in them."""

from .recording import Recording, RecordingWarning

__all__ = ["Recording", "RecordingWarning"]
