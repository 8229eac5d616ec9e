"""One look for every plot. Importing this loads matplotlib."""

from .figures import COLOURS, add_legend, finish, literal, new_figure, picture_format, save_figure, thinned

__all__ = ["COLOURS", "add_legend", "finish", "literal", "new_figure", "picture_format", "save_figure", "thinned"]
