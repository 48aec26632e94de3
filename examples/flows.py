"""Two classic flows: a release history from one snapshot of a plume, and a plume round a pillar."""

import argparse
from pathlib import Path

import numpy as np

import fem_source as fs

INLET = fs.Inlet("left", held=True)
PLACES = np.array([0.01, 25.05, *range(50, 251, 10), 275, 300])


def release(t: np.ndarray) -> np.ndarray:
    """That of Skaggs and Kabala (Water Resources Research 30, 1994)."""
    pulses = (1, 130, 50), (0.3, 150, 200), (0.5, 190, 98)
    return sum(height * np.exp(-((t - when) ** 2) / spread) for height, when, spread in pulses)


def snapshot(seed: int) -> fs.Readings:
    """At t = 300, by quadrature of the half line's kernel for v = D = 1, with noise of 0.001."""
    ages = np.linspace(0.05, 299.95, 3000)[:, None]
    kernel = PLACES / np.sqrt(4 * np.pi * ages**3) * np.exp(-((PLACES - ages) ** 2) / (4 * ages))
    values = 0.1 * (release(300 - ages) * kernel).sum(axis=0)
    wells = [fs.Sensor(x, "concentration") for x in PLACES]
    exact = fs.Readings([300], wells, values[None])
    return exact.with_noise(0, seed, absolute=0.001, distribution="gaussian")


def recovered_release(seed: int) -> fs.Reconstruction:
    column = fs.TransportModel(fs.rod(400), velocity=1, dispersivity=1)
    return fs.recover(column, snapshot(seed), p=INLET, nonnegative=True)


def release_error(result: fs.Reconstruction) -> float:
    t = np.linspace(0, 250, 1001)
    return float(np.linalg.norm(result.q(t) - release(t)) / np.linalg.norm(release(t)))


def error(readings: fs.Readings, exact: fs.Readings) -> float:
    """The worst sensor's, over its own largest reading."""
    return float((abs(readings.values - exact.values) / abs(exact.values).max(axis=0)).max())


def channel(peclet: float) -> fs.HeatModel:
    """Of length 1, with a pillar in it. The flow is a potential one, at about unit speed."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    pillar = (0.4, 0.25) + 0.08 * np.column_stack([np.cos(angles), np.sin(angles)])
    domain = fs.polygon([(0, 0), (1, 0), (1, 0.5), (0, 0.5)], [pillar])
    inlet, outlet = lambda x, y: x < 1e-9, lambda x, y: x > 1 - 1e-9
    flow = fs.darcy(domain, 1, {inlet: 1, outlet: 0}, porosity=1)
    walls = {inlet: fs.Convective(0), outlet: fs.Convective(0), "*": fs.Insulated()}
    return fs.HeatModel(domain, 1 / peclet, velocity=flow, walls=walls)


def round_an_obstacle(peclet: float) -> tuple[float, float]:
    """By how much the solvers differ; and the error of the heat, before any has left."""
    model, p, q = channel(peclet), fs.Spot((0.2, 0.265), 0.025), fs.Steps([0, 0.25], [1, 0])
    points = (0.3, 0.28), (0.4, 0.345), (0.4, 0.16), (0.6, 0.27), (0.9, 0.26)
    sensors = [fs.Sensor(at, "temperature") for at in points]
    times = np.append(min(0.4, peclet / 500), np.linspace(0.42, 1.6, 60))
    solution = model.solve(p, q, times)
    apart = error(model.measure(p, q, sensors, times), solution.measure(sensors))
    return apart, abs(solution.heat[0] / min(times[0], 0.25) - 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a slower flow round the pillar")
    parser.add_argument("--out", type=Path, default=Path("output"), help="the folder for figures")
    options = parser.parse_args()
    print(result := recovered_release(0))
    print(f"\nThe history's error is {release_error(result):.0%}.")
    result.plot(options.out / "release.png", p=INLET, q=release)
    plume = channel(8 if options.quick else 1000).solve(fs.Spot((0.2, 0.265), 0.025), 1, [0.6])
    plume.plot(options.out / "pillar.png")
