"""A rig file's materials, as a model's coefficients."""

from typing import Any

from fem_source._base import checks
from fem_source._files.rig.schema import MATERIALS, Settings
from fem_source._forward.coefficients import by_region
from fem_source._geometry.domain import Domain

FACTORS = "density", "specific_heat"  # of the capacity


def coefficients(settings: Settings, domain: Domain) -> dict[str, Any]:
    """Keywords for `HeatModel`."""
    values = {name: material_values(settings, name) for name in MATERIALS}
    values["capacity"] = _capacities(values["capacity"], *map(values.pop, FACTORS))
    return {name: by_region(domain, own) for name, own in values.items() if own}


def material_values(settings: Settings, name: str) -> dict[str | None, Any]:
    """By region; the key None has the value for the rest."""
    materials = settings["materials"]
    regions = {k: v[name] for k, v in materials.items() if k not in MATERIALS and name in v}
    if isinstance(materials.get(name), dict):
        return {**materials[name], **regions}
    return {None: materials[name], **regions} if name in materials else {**regions}


def _capacities(stated: dict[Any, Any], *factors: dict[Any, Any]) -> dict[Any, Any]:
    """A region that has only one of the factors takes the other from the rest."""
    capacities = dict(stated)
    for region in dict.fromkeys(key for factor in factors for key in factor):
        where = "[materials]" if region is None else f"the region {region!r}"
        if region in stated:
            raise ValueError(
                f"{where} has a capacity, and also a density or a specific_heat, whose product "
                "that is. Keep the one or the other two."
            )
        capacities[region] = 1.0
        for name, factor in zip(FACTORS, factors):
            if (value := factor.get(region, factor.get(None))) is not None:
                capacities[region] *= checks.positive(value, f"The {name} of {where}")
            elif region is None and factor:  # the regions may each supply it
                del capacities[region]
                break
            else:
                raise ValueError(f"{where} lacks a {name}. It takes both {' and '.join(FACTORS)}.")
    return capacities
