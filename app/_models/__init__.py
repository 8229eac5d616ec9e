"""What a user names as a model or an estimator: one of ours, or something in a script of theirs."""

from .loaded import FALLBACK_STOP, Loaded, loaded_from, loaded_from_program
from .model import Model
from .picking import estimator_in, source_in
from .script import Scripts, explain, is_script, located, note_view

__all__ = [
    "FALLBACK_STOP",
    "Loaded",
    "Model",
    "Scripts",
    "estimator_in",
    "explain",
    "is_script",
    "loaded_from",
    "loaded_from_program",
    "located",
    "note_view",
    "source_in",
]
