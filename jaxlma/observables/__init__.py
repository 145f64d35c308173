"""One file for each thing that is measured. Nothing here knows of optimisers or of files."""

from .optics import Optics
from .resistivity import Resistivity
from .spectrum import Spectrum
from .thermopower import Thermopower

# Those that `jaxlma.fit` offers, by the `observable` of a data set.
FITTED = {kind.kind: kind for kind in (Resistivity, Thermopower, Optics, Spectrum)}
