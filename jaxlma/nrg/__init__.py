"""A second opinion from the numerical renormalisation group, in NumPy. It loads on first use."""

from .calibration import Calibration, calibrate
from .point import solve
from .result import Result

__all__ = ["Calibration", "Result", "calibrate", "solve"]
