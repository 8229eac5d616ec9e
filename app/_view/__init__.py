"""The page on which a model is explored: live from a local server, or as one file to send."""

from .opening import show, view_diagram

__all__ = ["show", "view_diagram"]
