"""From a wired diagram to a checked order of evaluation, the same for both engines."""
