"""The optional package that this room stands on."""

import importlib.util
from pathlib import Path

from ...blocks._base import DriveblocksError


def fmpy_folder() -> Path:
    """Where FMPy is installed, or an error that says how to get it. It is not imported, which takes a while."""
    package = importlib.util.find_spec("fmpy")
    if package is None or package.origin is None:
        from .._export.compiler import INSTALL_FMI

        raise DriveblocksError(f"FMUs need the package FMPy. Install it with: {INSTALL_FMI}")
    return Path(package.origin).parent
