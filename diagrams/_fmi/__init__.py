"""The Functional Mock-up Interface: exported C as an FMU, and any co-simulation FMU as a block."""

from .exporting import export_fmu, fmu_destination
from .importing import load_fmu

__all__ = ["export_fmu", "fmu_destination", "load_fmu"]
