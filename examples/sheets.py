"""A steel sheet in air that is not as its user states: ten ways, each with an independent table."""

import argparse
from pathlib import Path

import numpy as np

import fem_source as fs
from examples.problems import thermometers

THICKNESS, AIR = 0.0015, 20
SENSORS = thermometers(
    (0.03, 0.025), (0.09, 0.015), (0.155, 0.03), (0.15, 0.1), (0.085, 0.105), (0.025, 0.09)
)
HEATER = fs.Spot((0.112, 0.066), 0.005)
POWER = fs.Steps([122, 610, 890, 1405], [8, 0, 4.8, 0])  # W
# For each sheet whose fault the recoveries' model contains, the words that should name it.
MODELLED = {
    "as_stated": "",
    "h_25": "h is",
    "h_4": "h is",
    "stainless": "The conductivity",
    "warm_start": "warm at the start",
    "slow_heater": "follows its switches with a lag",
    "drifting_air": "The air drifted",
}
UNMODELLED = "clamp", "draught", "radiating"


def stated_model() -> fs.HeatModel:
    domain, walls = fs.rectangle(0.18, 0.12), {"faces": fs.Convective(10), "*": fs.Insulated()}
    return fs.HeatModel(domain, 50, capacity=3.6e6, thickness=THICKNESS, walls=walls, initial=AIR)


def table(name: str) -> fs.Readings:
    return fs.read_table(Path(__file__).parent / "reference" / f"sheet_{name}.csv", SENSORS)


def logged(name: str, seed: int = 0) -> fs.Readings:
    """With gains off by 1%, offsets of 0.2 K and noise of 0.03 K, in steps of 1/16 K."""
    exact, random = table(name), np.random.default_rng(seed)
    gains, offsets = random.normal([[1], [0]], [[0.01], [0.2]], (2, len(SENSORS)))
    values = AIR + gains * (exact.values - AIR) + offsets
    values += random.normal(0, 0.03, values.shape)
    return exact.with_values(np.round(16 * values) / 16)


def true_power(name: str) -> fs.Steps:
    return fs.Steps(POWER.starts, POWER.levels * (10 if name == "radiating" else 1))


def scored(name: str, found: fs.Sources) -> dict[str, float]:
    """Of the strongest spot. Each true switch is matched with the nearest one found."""
    spot, q = max(found, key=lambda source: abs(source.energy)), true_power(name)
    energy = np.diff(q.starts) @ q.levels[:-1]
    nearest = abs(q.starts[:, None] - spot.q.starts).argmin(axis=1)
    within = lambda value, limits: bool(np.all((limits.T[0] <= value) & (value <= limits.T[1])))
    is_inside = spot.start_intervals is not None and within(q.starts, spot.start_intervals[nearest])
    is_inside &= within(energy, spot.energy_interval) and spot.in_region(HEATER.centre)
    return {
        "spots": len(found),
        "miss": float(np.linalg.norm(spot.peak - HEATER.centre)),
        "switches": float(abs(spot.q.starts[nearest] - q.starts).max()),
        "extra": len(spot.q.starts) - len(q.starts),
        "energy": abs(spot.energy / energy - 1),
        "named": MODELLED.get(name, "") in " ".join(found.warnings),
        "honest": is_inside or bool(found.warnings),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", nargs="?", default="h_25", choices=[*MODELLED, *UNMODELLED])
    parser.add_argument(
        "--quick", action="store_true", help="take the rig as exact, but for h and the gains"
    )
    parser.add_argument("--out", type=Path, default=Path("output"), help="the folder for figures")
    options = parser.parse_args()
    given = fs.Tolerances(gain=0.01, walls="unknown") if options.quick else None
    result = fs.recover_spots(stated_model(), logged(options.name), tolerances=given)
    print(result)
    result.plot(options.out / f"sheet_{options.name}.png", p=[HEATER], q=[true_power(options.name)])
