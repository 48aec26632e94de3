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
    "_geometry.shapes": ["annulus", "disc", "ellipse", "polygon", "smooth_domain"],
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
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __dir__() -> list[str]:
    return __all__


if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(_import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
