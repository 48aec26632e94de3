"""Each source's own part of a result, from its counterparts in the draws of every mode."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Steps
from fem_source._inverse.inference.draws import DRAWS, ModeDraws
from fem_source._inverse.model.histories import CurveHistory, StepHistory
from fem_source._inverse.model.places import Part
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.state import Source
from fem_source._inverse.report import histories
from fem_source._inverse.report.matching import counterparts
from fem_source._inverse.report.places import Located, LocatedPart, interval, totals_and_peaks
from fem_source._inverse.report.setting import Setting
from fem_source._inverse.result.draws import Draws, Paths
from fem_source._inverse.result.result import Details, Result, total


def described(
    k: int, shown: Fit, located: Located, drawn: list[ModeDraws], setting: Setting
) -> tuple[Result, Array]:
    """Source k's result; and (draws, n), its relative errors in each draw."""
    best, end = drawn[0].fit, setting.end
    place, history = best.sources[k].place, shown.sources[k].history
    powers: list[histories.OfMode] = []
    levels: list[histories.OfMode] = []
    peaks: list[Array] = []
    misses: list[Array] = []
    alike = []  # the draws whose place is of the answer's kind
    for mode in drawn:
        j = counterparts(best, mode.fit, setting.is_single).get(k)
        if j is None:  # no power, for which any place will do
            powers.append((None, Paths.zero(len(mode))))
            levels.append(powers[-1])
            peaks.append(peaks[0][np.arange(len(mode)) % len(peaks[0])])
            misses.append(np.zeros((len(mode), misses[0].shape[1])))
            continue
        draws = mode.sources[j]
        totals, where = totals_and_peaks(draws, setting)
        if type(draws.source.place) is type(place):
            alike.append(draws)
            sizes, miss = located.sizes(draws), located.misses(draws)
        else:
            sizes = totals / (located.integral or 1)
            miss = np.zeros((len(mode), misses[0].shape[1]))
        paths = Paths(*draws.paths)
        powers.append((draws.source.history, paths.scaled(totals)))
        levels.append((draws.source.history, paths.scaled(sizes)))
        peaks.append(where)
        misses.append(miss)

    q = histories.from_zero(history.ramps.scaled(located.size))
    facts: dict[str, Any] = located.facts(alike, np.vstack(peaks))
    if isinstance(q, Steps):
        facts["level_intervals"] = histories.level_intervals(q, 1, end, levels)
        facts["power_intervals"] = histories.level_intervals(q, located.integral, end, powers)
        if isinstance(history, StepHistory):
            facts["start_intervals"] = histories.start_intervals(q, end, powers)
    if isinstance(history, StepHistory) and history.lag:
        lags = np.concatenate([draws.lags for draws in alike])
        facts.update(lag=history.lag, lag_interval=interval(lags, history.lag))
    name = setting.parts[place.index].name if isinstance(place, Part) else f"spot {k + 1}"
    of_power, of_q = (Paths.stacked([paths for _, paths in each]) for each in (powers, levels))
    if isinstance(history, CurveHistory):
        turns = histories.turning_points(q.starts, located.integral * q.levels, of_power)
        facts["turning_points"], facts["turning_intervals"] = turns
    own = Draws.of([of_power], np.vstack(peaks), end)
    times = histories.band_times(history, facts.get("start_intervals"), end)
    band = lambda paths, factor: np.vstack([times, interval(paths.at(times), factor * q(times)).T])
    result = Result(
        method=setting.method,
        name=None if setting.is_single else name,
        q=q,
        data=setting.data,
        fit=setting.data,
        energy_interval=interval(own.energy, located.integral * total(q, end)),
        draws=own,
        _details=Details(located.integral, band(of_q, 1), band(of_power, located.integral)),
        **facts,
    )
    energy = own.energy / (np.mean(own.energy**2) ** 0.5 or 1)
    return result, np.column_stack([energy, np.vstack(misses)])


def all_together(drawn: list[ModeDraws], setting: Setting) -> Draws:
    count = max(1, *(len(mode.sources) for mode in drawn))
    powers, peaks = [], []
    for mode in drawn:
        pairs = [totals_and_peaks(draws, setting) for draws in mode.sources]
        own = [Paths(*each.paths).scaled(totals) for each, (totals, _) in zip(mode.sources, pairs)]
        powers.append(own + [Paths.zero(len(mode))] * (count - len(own)))
        peaks.append(np.full((len(mode), setting.data.sensors.shape[1]), np.nan))
        if own:
            strongest = np.argmax([abs(paths.integrals(setting.end)) for paths in own], axis=0)
            peaks[-1] = np.array([where for _, where in pairs])[strongest, np.arange(len(mode))]
    return Draws.of(list(map(Paths.stacked, zip(*powers))), np.vstack(peaks), setting.end)


def idle_part(index: int, fit: Fit, nothing: Result, setting: Setting) -> tuple[Result, Located]:
    """Its interval is for the energy of a steady power that could have gone unseen."""
    assert setting.hypotheses.sites is not None
    part, place = setting.parts[index], setting.hypotheses.sites.place(index)
    steady = Source.of(place, StepHistory.single(0, fit.record, False))
    trial = fit.with_sources([*fit.sources, steady])
    row, local = trial.state.blocks[-1].weights.start, trial.local
    middle = trial.state.vector[row] + local.covariance[row] @ local.descent
    reach = abs(middle) + 2 * np.sqrt(local.covariance[row, row])
    reach *= place.usual * setting.end * abs(part.integral)
    result = replace(
        nothing,
        name=part.name,
        energy_interval=np.array([0 if setting.hypotheses.nonnegative else -reach, reach]),
        draws=Draws.of([Paths.zero(DRAWS)], np.tile(part.peak, (DRAWS, 1)), setting.end),
        _details=Details(part.integral),
    )
    return result, LocatedPart(part, 0, False)
