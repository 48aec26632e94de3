"""A rig file's flow, as a model's velocity."""

from typing import Any

from fem_source._files.rig.schema import Settings
from fem_source._forward.fem.darcy import darcy
from fem_source._geometry.domain import Domain


def velocity(settings: Settings, domain: Domain, thickness: Any) -> Any:
    """None if there is no [flow]. The porosity may stand there or in [transport]."""
    flow = dict(settings.get("flow", {"velocity": None}))
    if "velocity" in flow:
        return flow["velocity"]
    flow["wells"] = [(well["at"], well["rate"]) for well in flow.get("wells", ())]
    if flow.setdefault("porosity", settings.get("transport", {}).get("porosity")) is None:
        raise ValueError("a flow from heads needs the porosity. Add it to [flow].")
    return darcy(domain, **flow, thickness=thickness)


def transport(settings: Settings, domain: Domain) -> dict[str, Any]:
    """Keywords for `TransportModel`."""
    values = {"porosity": settings["flow"].get("porosity", 1), **settings["transport"]}
    return {**values, "velocity": velocity(settings, domain, values.get("thickness"))}
