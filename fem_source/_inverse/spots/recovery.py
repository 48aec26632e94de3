"""Recover compact sources: how many, where, and when."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from fem_source._base.checks import spelled
from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.sources import Spot
from fem_source._inverse.fit.draws import laplace_changes
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.recovery import Options, shared
from fem_source._inverse.result.intervals import interval
from fem_source._inverse.result.reconstruction import Reconstruction, on_mesh
from fem_source._inverse.result.result import Result
from fem_source._inverse.rig.kernel_grid import KernelGrid
from fem_source._inverse.several import moves
from fem_source._inverse.several.recovery import Found, SeveralRecovery
from fem_source._inverse.several.rivals import NEARLY
from fem_source._inverse.several.search import refined_toward
from fem_source._inverse.spots.p import Anywhere, SpotP, spots_of

_MOST_SPOTS = 8  # unless more are asked for
_SPLINE_ERROR = 2e-4  # of the kernels on their grid, relative to a sensor's peak
# Place, width and start trade along a curve, but draws are linear. So regions are widened, and a
# thin one is thickened by a share of its length.
_CURVED, _SAG = 1.35, 0.25
_WIDE = 0.1  # of the area's size: no compact source is wider
_VAGUE = 0.25  # of the size: the radius of a region that says little


@dataclass(frozen=True, eq=False)
class SpotsRecovery(SeveralRecovery):
    places: Anywhere
    method = "spots"

    @classmethod
    def of(
        cls, physics: Physics, data: Readings, options: Options, count: int | None
    ) -> "SpotsRecovery":
        def reduce() -> Any:
            variations = options.variations(physics, data)
            grid = KernelGrid.of(physics, variations, options.area, per_power=True)
            error = physics.error(layout_of(data), data.times[data.times > 0])
            return grid, variations.rig, variations.background, max(error, _SPLINE_ERROR)

        grid, rig, background, error = shared(physics, data, options, "spots", reduce)
        most = min(_MOST_SPOTS, most_spots(data))
        places = Anywhere(grid, count, most, options.nonnegative)
        return cls(data, background, options, error, rig, places)

    def sources(self, fit: Fit) -> tuple[Found, list[str]]:
        if not moves.real(fit):
            return [], []
        firsts = [source.q.ramps.starts[0] for source in fit.sources]
        order = np.lexsort([[spot.centre[0] for spot in spots_of(fit)], firsts])
        fit = Fit(fit.record, fit.rig, tuple(fit.sources[k] for k in order)).marked(fit.converged)
        changes = _with_real_widths(fit, laplace_changes(fit, np.random.default_rng(0)))
        best, found = _at_real_widths(fit), []
        for k, spot in enumerate(spots_of(best)):
            own, columns = fit.focused(k), fit.order_when_focused(k)
            result = self.summarised(own, best.focused(k), changes[:, columns], 1.0)
            drawn = spots_of(fit)[k].vector + changes[:, fit.linearised.of_p[k]]
            found.append(
                (_placed(result, spot, drawn, f"spot {k + 1}"), Spot(spot.centre, spot.width))
            )
        return found, self._doubts(fit, [result for result, _ in found])

    def on_mesh(self, result: Result, p: Spot, physics: Physics) -> Reconstruction:
        return on_mesh(result, physics, p=p)

    def _doubts(self, fit: Fit, results: list[Result]) -> list[str]:
        places, messages, size = self.places, [], self.places.grid.size
        refined = lambda trial: refined_toward(trial, fit.score + NEARLY)
        is_rival = lambda trial: trial.score < fit.score + NEARLY
        where = lambda trial: spelled(spots_of(trial)[0].centre, 3)
        for i, j, merged in moves.mergers(fit, places):
            if is_rival(refined(merged)):
                messages.append(
                    f"Spots {i + 1} and {j + 1} cannot be told apart: one source between them "
                    "fits about as well. Trust only their sum."
                )
        for k, (spot, result) in enumerate(zip(spots_of(fit), results)):
            assert result.peak_radius is not None
            if spot.width > _WIDE * size:
                messages.append(
                    f"Spot {k + 1} is not compact: its width is {spot.width:.2g}. The source may "
                    "be spread out, or be several. Compare with recover."
                )
            if len(results) <= places.fewest and is_rival(refined(moves.without(fit, k))):
                messages.append(f"The data do not need spot {k + 1}. Leave count= out.")
            elif result.peak_radius > _VAGUE * size:
                messages.append(
                    f"The data say little about where spot {k + 1} is: it may be "
                    f"{result.peak_radius:.2g} away. A sensor nearer to it would help."
                )
            else:
                far = max(2 * result.peak_radius, 0.02 * size)
                rivals = (refined(trial) for trial in moves.relocations(fit.focused(k), places, 2))
                messages += [
                    f"Spot {k + 1} could as well be at {where(rival)}, outside its region. "
                    "One more sensor would settle it."
                    for rival in rivals
                    if is_rival(rival) and math.dist(spots_of(rival)[0].centre, spot.centre) > far
                ][:1]
        new = [trial for gain, trial in moves.newcomers(fit, places, 2) if gain > fit.price]
        more = min((refined(trial) for trial in new), key=lambda t: t.score, default=None)
        if more is not None and is_rival(more):
            odds = "likelier than none" if more.score < fit.score else "nearly as likely"
            messages.append(f"One more spot, near {where(more)}, is {odds}.")
        return messages


def most_spots(data: Readings) -> int:
    """That the data could fix: each takes five numbers, and sensors tell few apart."""
    return max(1, min(2 * len(data.sensors), int(np.isfinite(data.values).sum()) // 20))


def _with_real_widths(fit: Fit, changes: Array) -> Array:
    """Each v is mapped to the same quantile of its normal cut off at zero, and the rest follow."""
    local = fit.linearised
    for spot, part in zip(spots_of(fit), local.of_p):
        i = part.stop - 1
        deviation = changes[:, i].std()
        # P(Z > z') = P(Z > z) P(v ≥ 0)
        tail = log_ndtr(-changes[:, i] / deviation) + log_ndtr(spot.vector[-1] / deviation)
        shifts = -deviation * ndtri_exp(tail) - changes[:, i]
        changes = changes + np.outer(shifts, local.covariance[i] / local.covariance[i, i])
    return changes


def _at_real_widths(fit: Fit) -> Fit:
    """The best fit with no v below zero, to first order."""
    local = fit.linearised
    below = {
        p.stop - 1: s.vector[-1] for s, p in zip(spots_of(fit), local.of_p) if s.vector[-1] < 0
    }
    rows = local.covariance[list(below)]
    step = -np.linalg.solve(rows[:, list(below)], np.array(list(below.values()))) @ rows
    return (fit.moved(step) or fit) if below else fit


def _placed(result: Result, spot: SpotP, drawn: Array, name: str) -> Result:
    """The region is the ellipsoid about the reported centre that holds 95% of the draws."""
    misses = _CURVED * (drawn[:, :-1] - spot.centre)
    moments = misses.T @ misses / len(misses)
    squares = (misses @ np.linalg.inv(moments) * misses).sum(axis=1)
    region = moments * np.quantile(squares, 0.95)
    sag = _SAG**2 * np.ptp(np.sqrt(np.linalg.eigvalsh(region))) ** 2
    return replace(
        result,
        name=name,
        region_axes=np.linalg.cholesky(region + sag * np.eye(len(region))),
        peak_radius=float(np.quantile(np.linalg.norm(misses, axis=1), 0.95)),
        width_interval=np.sqrt(interval(drawn[:, -1], spot.width**2).clip(min=0))
        * [spot.vector[-1] > 2 * drawn[:, -1].std(), 1],
    )
