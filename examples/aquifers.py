"""A leak in an aquifer, found from a few samples of six wells, in a flow that is misstated."""

import argparse
from pathlib import Path

import numpy as np

import fem_source as fs

LEAK = fs.Spot((0, 0), 8)
RELEASE = fs.Steps([110, 510, 910, 1310], [500, 1500, 300, 0])  # g/d, from these days
MASS = 400 * (500 + 1500 + 300)
# For each table: the dispersivities, the direction in degrees, two corners, and the wells.
SITES = {
    "pe30": (
        (10, 1),
        0,
        [(-150, -100), (500, 120)],
        [(60, 5), (100, -18), (150, 22), (200, -6), (250, 35), (300, -15)],
    ),
    "pe300_oblique": (
        (1, 0.1),
        30,
        [(-48, -48), (320, 192)],
        [(50, 34), (92, 41), (124, 85), (176, 95), (209, 138), (264, 143)],
    ),
}


def aquifer(name: str, faster: float = 1, turned: float = 0, **mesh: float) -> fs.TransportModel:
    dispersivity, degrees, ((left, bottom), (right, top)), _ = SITES[name]
    site = fs.polygon([(left, bottom), (right, bottom), (right, top), (left, top)], **mesh)
    angle = np.radians(degrees + turned)
    velocity = 0.2 * faster * np.array([np.cos(angle), np.sin(angle)])
    ground = {"porosity": 0.3, "thickness": 10, "retardation": 1.5, "decay": np.log(2) / 1500}
    return fs.TransportModel(site, velocity, dispersivity, **ground)


def table(name: str) -> fs.Readings:
    wells = [fs.Sensor(at, "concentration") for at in SITES[name][3]]
    return fs.read_table(Path(__file__).parent / "reference" / f"aquifer_{name}.csv", wells)


def sampled(name: str, seed: int = 0) -> fs.Readings:
    """Every 100 days, with 30% of the samples missing, and noise of 5% plus 0.01 mg/L."""
    exact = table(name)
    rare = fs.Readings(exact.times[3::4], exact.instruments, exact.values[3::4])
    noisy = rare.with_noise(0.05, seed, absolute=0.01, distribution="gaussian")
    is_missing = np.random.default_rng([seed, 1]).random(noisy.values.shape) < 0.3
    return noisy.with_values(np.where(is_missing, np.nan, noisy.values))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", nargs="?", default="pe30", choices=SITES)
    parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
    parser.add_argument("--out", type=Path, default=Path("output"), help="the folder for figures")
    options = parser.parse_args()
    stated = aquifer(options.name, 1.15, 3, **({"h": 12} if options.quick else {}))
    result = fs.recover_spots(stated, sampled(options.name))
    print(result)
    result.plot(options.out / f"aquifer_{options.name}.png", p=[LEAK], q=[RELEASE])
