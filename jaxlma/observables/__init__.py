"""One file for each thing that is measured. Nothing here knows of optimisers or of files."""

from .base import Observable
from .magnetic import Magnetisation, Susceptibility
from .optics import Optics
from .resistivity import Resistivity
from .specific_heat import SpecificHeat
from .spectrum import Spectrum
from .thermopower import Thermopower
from .upturn import Conductance, Upturn

# Those that `jaxlma.fit` offers, by the `observable` of a data set.
FITTED: dict[str, type[Observable]] = {
    kind.kind: kind
    for kind in (
        *(Resistivity, Thermopower, Optics, Spectrum),
        *(Conductance, Magnetisation, Susceptibility, SpecificHeat),
    )
}


def observable_for(kind: str, theory: str, impurity: bool) -> type[Observable]:
    return Upturn if (kind, theory, impurity) == ("resistivity", "nrg", True) else FITTED[kind]
