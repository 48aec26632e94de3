"""Sources in a flow: both solvers against independent answers, and the recoveries."""

import warnings
from collections.abc import Iterator
from time import perf_counter

import joblib
import numpy as np

import fem_source as fs
from benchmarks.tools import Row
from examples import aquifers, flows

FIRST_SEED, SEEDS = 100, 10  # the method was developed on others


def run() -> Iterator[Row]:
    for name in aquifers.SITES:
        model, exact = aquifers.aquifer(name), aquifers.table(name)
        source = aquifers.LEAK, aquifers.RELEASE
        measured = model.measure(*source, exact.instruments, exact.times)
        stepped = model.solve(*source, exact.times).measure(exact.instruments)
        yield Row(f"{name}: worst well by measure", flows.error(measured, exact), most=1e-3)
        yield Row(f"{name}: worst well by solve", flows.error(stepped, exact), most=1e-3)
    for peclet in 10, 100, 1000:
        apart, imbalance = flows.round_an_obstacle(peclet)
        yield Row(f"obstacle, Pe {peclet}: the solvers differ by", apart, most=2e-3)
        yield Row(f"obstacle, Pe {peclet}: mass is off by", imbalance, most=1e-6)
    seeds, parallel = range(FIRST_SEED, FIRST_SEED + SEEDS), joblib.Parallel(-1)
    for name, runs in zip(
        aquifers.SITES, parallel(joblib.delayed(leaks)(n, seeds) for n in aquifers.SITES)
    ):
        spots, misses, inside, masses, seconds = np.transpose(runs)
        yield Row(f"{name}: share with one spot", np.mean(spots == 1), least=1)
        yield Row(f"{name}: median miss, m: {misses.round().tolist()}", np.median(misses), most=15)
        yield Row(f"{name}: share inside the region", inside.mean(), least=0.9)
        yield Row(
            f"{name}: median error of the mass: {masses.round(2).tolist()}",
            np.median(masses),
            most=0.1,
        )
        yield Row(f"{name}: seconds for the first, with its tables", seconds[0], most=30)
    errors = parallel(joblib.delayed(release)(seed) for seed in seeds)
    yield Row(
        f"Skaggs and Kabala: median error: {np.round(errors, 2).tolist()}",
        np.median(errors),
        most=0.22,
    )


def leaks(name: str, seeds: range) -> list[list[float]]:
    warnings.simplefilter("ignore", fs.TrustWarning)
    model, runs = aquifers.aquifer(name, 1.15, 3), []
    for seed in seeds:
        start = perf_counter()
        found = fs.recover_spots(model, aquifers.sampled(name, seed))
        spot = max(found, key=lambda source: source.mass)
        place = np.linalg.norm(spot.peak), spot.in_region(aquifers.LEAK.centre)
        runs.append(
            [len(found), *place, abs(found.mass / aquifers.MASS - 1), perf_counter() - start]
        )
    return runs


def release(seed: int) -> float:
    warnings.simplefilter("ignore", fs.TrustWarning)
    return flows.release_error(flows.recovered_release(seed))
