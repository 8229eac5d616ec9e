"""What a user names as a model or an estimator: one of ours, or something in a script of theirs."""

from .model import Model
from .picking import estimator_in, source_in
from .script import Script, ScriptError, Scripts, explain, is_script, located

__all__ = [
    "Model",
    "Script",
    "ScriptError",
    "Scripts",
    "estimator_in",
    "explain",
    "is_script",
    "located",
    "source_in",
]
