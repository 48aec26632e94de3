"""Find a hidden source p(x)q(t), where it is and when it ran, from the flux at a few sensors.

The names listed here are the whole public API. They load on first use, so that the command starts
at once.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "_base.trust": ["TrustWarning"],
    "_geometry.domain": ["Domain", "read_mesh"],
    "_geometry.shapes": ["annulus", "disc", "ellipse", "polygon", "rectangle", "smooth_domain"],
    "_geometry.star": ["StarShape"],
    "_forward.disc_model": ["DiscModel"],
    "_forward.eigen": ["Eigenpairs"],
    "_forward.flux_data": ["FluxData"],
    "_forward.heat_model": ["HeatModel"],
    "_forward.history": ["Steps"],
    "_forward.solution": ["Solution"],
    "_sensors.check": ["SensorReport", "check_sensors"],
    "_sensors.place": ["place_sensors"],
    "_sensors.zeros": ["angle_gaps", "flux_zeros"],
    "_inverse.alternating": ["recover_alternating"],
    "_inverse.noise": ["Noise"],
    "_inverse.recover": ["recover", "recover_shape"],
    "_inverse.result": ["Reconstruction"],
    "_inverse.study": ["Case", "Study", "run_study"],
    "_files.results": ["load_result"],
    "_files.tables": ["read_flux"],
}
__all__ = [
    "Case",
    "DiscModel",
    "Domain",
    "Eigenpairs",
    "FluxData",
    "HeatModel",
    "Noise",
    "Reconstruction",
    "SensorReport",
    "Solution",
    "StarShape",
    "Steps",
    "Study",
    "TrustWarning",
    "angle_gaps",
    "annulus",
    "check_sensors",
    "disc",
    "ellipse",
    "flux_zeros",
    "load_result",
    "place_sensors",
    "polygon",
    "read_flux",
    "read_mesh",
    "recover",
    "recover_alternating",
    "recover_shape",
    "rectangle",
    "run_study",
    "smooth_domain",
]

if _TYPE_CHECKING:
    from fem_source._base.trust import TrustWarning
    from fem_source._files.results import load_result
    from fem_source._files.tables import read_flux
    from fem_source._forward.disc_model import DiscModel
    from fem_source._forward.eigen import Eigenpairs
    from fem_source._forward.flux_data import FluxData
    from fem_source._forward.heat_model import HeatModel
    from fem_source._forward.history import Steps
    from fem_source._forward.solution import Solution
    from fem_source._geometry.domain import Domain, read_mesh
    from fem_source._geometry.shapes import (
        annulus,
        disc,
        ellipse,
        polygon,
        rectangle,
        smooth_domain,
    )
    from fem_source._geometry.star import StarShape
    from fem_source._inverse.alternating import recover_alternating
    from fem_source._inverse.noise import Noise
    from fem_source._inverse.recover import recover, recover_shape
    from fem_source._inverse.result import Reconstruction
    from fem_source._inverse.study import Case, Study, run_study
    from fem_source._sensors.check import SensorReport, check_sensors
    from fem_source._sensors.place import place_sensors
    from fem_source._sensors.zeros import angle_gaps, flux_zeros
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(_import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
