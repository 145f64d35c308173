"""A second opinion from the numerical renormalisation group, in NumPy. It loads on first use."""

from .calibration import Calibration, calibrate
from .entry import solve
from .result import Result
from .warm_result import Thermal

__all__ = ["Calibration", "Result", "Thermal", "calibrate", "solve"]
