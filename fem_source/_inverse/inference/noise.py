"""Learn the likelihood's hyperparameters from a fit's residuals, by expectation-maximisation."""

from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.data.record import Record
from fem_source._inverse.inference.trends import Trends
from fem_source._inverse.model import priors
from fem_source._inverse.model.likelihood import Likelihood
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.priors import (
    CORRELATED,
    IDEAL_LOGGER,
    JUMP,
    STEADY_ERROR,
    TABLE_ERROR,
    TRANSIENT_ERROR,
    TRENDS,
)
from fem_source._inverse.model.whitening import Autoregressive
from fem_source._inverse.rig.disturbances import InitialState

_DRAWS = 6
_LEAST_FREEDOM = 0.02  # of a sample that the fit uses up, so that its residual says little
_MOST_RELATIVE = 0.5  # noise above which there is no signal to be relative to
_ENOUGH, _ENOUGH_IN_A_ROW = 5000, 20_000  # samples of a sensor: for its noise, and its correlation
_MEMORIES = 9  # to try, from under one interval to the longest
_SHORT_MEMORY = 6  # intervals
_SUSPICIOUS = 2  # standard errors in a mean of autocorrelations, below which none is sought
_NEGLIGIBLE = 0.3  # in χ: an error of the tables that is not worth its columns


def learnt(fit: Fit, in_full: bool) -> Fit:
    """Until the history is about right, what is left is mostly missing steps, and must not be taken
    for noise. So unless `in_full`, the trends keep their sizes and only a short memory is allowed.
    """
    record, likelihood, noise = fit.record, fit.likelihood, fit.likelihood.noise
    if in_full:
        error = _numerical_error(fit)
        noise = noise.with_sizes({TABLE_ERROR: error * record.peaks})
        shapes = fit.state.signal_shapes() if error else likelihood.shapes[..., :0]
        likelihood = replace(likelihood, noise=noise, shapes=shapes)
    trends = Trends(fit.under(likelihood), in_full)
    sizes, trends_occam, trends_gain = np.pad(noise.sizes, ((0, 2), (0, 0))), 0.0, np.inf
    none = sizes * np.isin(np.arange(len(sizes)), (TABLE_ERROR, JUMP))[:, None]
    if in_full:
        if (errors := fit.rig.responses) is not None:
            sizes[[STEADY_ERROR, TRANSIENT_ERROR]] = errors.sizes[:, [0, -1]].T * record.peaks
        sizes, trends_occam = trends.likely_sizes(sizes)
        trends_gain = trends.evidence(none) - trends.evidence(sizes) - trends_occam

    left, spread, leverage = trends.remainder(sizes, _DRAWS)
    series = _coloured(trends.bare, left, spread)
    longest = max(_SHORT_MEMORY * record.interval, priors.LONGEST_MEMORY * record.end * in_full)
    if noise.is_stated:  # the correlation stays as it was learnt, or it would make up for the size
        found = noise.shares, noise.memories, np.inf if noise.shares.any() else -np.inf, 0.0
    else:
        found = _autoregression(likelihood, series, longest)
    shares, memories, memory_gain, memory_occam = found
    gains = {IDEAL_LOGGER: -trends_gain, TRENDS: 0, CORRELATED: memory_gain - memory_occam}
    logger = min(gains, key=lambda k: priors.logger(k, fit.rig.prior.chosen_kind) - gains[k])
    sizes = none if logger == IDEAL_LOGGER else sizes
    noise = replace(
        noise,
        logger=logger,
        is_learnt_in_full=in_full,
        sizes=sizes[:STEADY_ERROR],
        shares=shares * (logger == CORRELATED),
        memories=memories,
        occam=trends_occam * (logger != IDEAL_LOGGER) + memory_occam * (logger == CORRELATED),
    )
    signal = fit.state.predicted
    if InitialState.name in fit.rig.present_disturbances:  # what an offset cancels was never read
        signal = signal + trends.offsets(sizes)[:, None]
    if not noise.is_stated:
        freedom = likelihood.used * (1 - leverage).clip(_LEAST_FREEDOM, 1)
        misses = (
            _innovations(replace(likelihood, noise=noise), series, freedom) * likelihood.deviations
        )
        rises = signal + record.known
        slopes = replace(likelihood, signal=signal).slopes
        jitter, cost = 0.0, 0.0
        if in_full and logger != IDEAL_LOGGER and not fit.rig.is_held:  # or it would hide steps
            jitter, cost = _jitter(likelihood.steady_variances, slopes, misses, freedom, record)
        known = jitter * slopes
        known = known if record.censoring is None else np.hypot(known, record.censoring)
        relative, absolute, occam = white_noise(rises, misses, freedom, record, known)
        occam += noise.occam + cost
        noise = replace(noise, relative=relative, absolute=absolute, jitter=jitter, occam=occam)
    state, relative = fit.state, sizes[STEADY_ERROR:] / record.peaks
    if in_full and (relative.any() or fit.rig.responses):
        errors = state.possible_responses.with_sizes(*relative)
        state = state.with_responses(errors if relative.any() else None)
    return Fit(replace(likelihood, noise=noise, signal=signal), state)


def white_noise(
    rises: Array, residuals: Array, freedom: Array, record: Record, known: Array | None = None
) -> tuple[Array, Array, float]:
    """Each sensor's relative and absolute noise, averaged over their mixes; and the Occam cost.

    For a mix with the shape s(t), the variance is floor² + scale·s(t). The scale solves the
    likelihood's equation Σ r² s / v² = Σ freedom·s / v, by iteration.

    `freedom` is the share of each sample that the fit has not used up, and 0 where it is missing.
    Any `known` deviations add to the floor. Samples all share one noise.
    """
    shares, occam = priors.ABSOLUTE_SHARES, 0.0
    relative, absolute = np.zeros((2, len(rises)))
    live = np.flatnonzero(freedom.any(axis=1))
    for group in [live] if record.are_samples and len(live) else live[:, None]:
        sensors, rows = np.nonzero(freedom[group] > 0)
        stride = 1 + len(rows) // _ENOUGH
        at = group[sensors[::stride]], rows[::stride]
        unit, free = record.peaks[group].max(), freedom[at]
        signal, squares = (rises[at] / unit) ** 2, (residuals[at] / unit) ** 2
        floors = (record.floor[at[0]] / unit) ** 2
        least = floors.min()
        peak = signal.max() + least
        shapes = shares + np.outer(signal / peak, 1 - shares)
        # Readings that the model's own error accounts for, such as exact zeros, have no say.
        scales = np.full(len(shares), 2 * squares.max() + 1e-4 * least)
        fixed = floors if known is None else floors + (known[at][:, None] / unit) ** 2
        for _ in range(8):
            variances = fixed + scales * shapes
            scales *= (squares @ (shapes / variances**2)) / (free @ (shapes / variances) + 1e-300)
            scales = scales.clip(min=1e-6 * least)
        variances = fixed + scales * shapes
        costs = free @ np.log(variances) + squares @ (1 / variances)
        relatives = scales * (1 - shares) / peak
        odds = (
            priors.ABSOLUTE_ODDS * (relatives < _MOST_RELATIVE**2) * (signal.any() | (shares == 1))
        )
        odds = odds / odds.sum() * np.exp((costs[odds > 0].min() - costs).clip(max=0) / 2)
        occam += priors.cost_of(odds.sum())
        group = np.arange(len(rises)) if record.are_samples else group
        absolute[group] = unit * np.sqrt(odds @ (scales * shares) / odds.sum())
        relative[group] = np.sqrt(odds @ relatives / odds.sum())
    return relative, np.maximum(absolute, record.quanta / np.sqrt(12)), occam


def _jitter(
    variances: Array, slopes: Array, residuals: Array, freedom: Array, record: Record
) -> tuple[float, float]:
    """The likeliest, which is mostly none; and its Occam cost."""
    used = freedom > 0
    tried = record.interval * np.append(0, priors.JITTERS)
    totals = variances[used] + np.outer(tried, slopes[used]) ** 2
    costs = np.log(totals / variances[used]) @ freedom[used] + (1 / totals) @ residuals[used] ** 2
    none, best = priors.cost_of(1 - priors.JITTERY), 1 + int(costs[1:].argmin())
    some = priors.cost_of(priors.JITTERY * np.exp((costs[best] - costs[1:]) / 2).mean())
    return (float(tried[best]), some - none) if costs[best] + some < costs[0] + none else (0, 0)


def _numerical_error(fit: Fit) -> float:
    """Of the tables, relative to the signal."""
    tables = [source.place.table_error for source in fit.sources if len(fit.rig.normals)]
    error = max([fit.record.model_error, *tables])
    signal = np.linalg.norm(fit.state.predicted * fit.likelihood.weights, axis=1).max()
    return error if error * signal > _NEGLIGIBLE else 0.0


def _coloured(bare: Likelihood, left: Array, spread: Array) -> list[Array]:
    """For each sensor's used readings, over their deviations: the residuals, samples of their
    uncertainty, and white noise of the model's own size, below which no pattern counts.
    """
    series, white = [], np.random.default_rng(1).standard_normal(left.shape[1])
    for sensor, whitener in enumerate(bare.whiteners):
        columns = np.column_stack([left[sensor], spread[sensor] / _DRAWS**0.5])[whitener.rows]
        if whitener.autoregressive is not None:
            columns = whitener.autoregressive.colour(columns)
        floor = (bare.record.floor[sensor] * bare.weights[sensor] * white)[whitener.rows]
        series.append(np.column_stack([columns, floor]))
    return series


def _innovations(likelihood: Likelihood, series: list[Array], freedom: Array) -> Array:
    """The size of what is new in each residual, with the floor's white noise added to it."""
    noise, times = likelihood.noise, likelihood.record.times
    innovations = np.zeros(likelihood.used.shape)
    for sensor, (rows, columns) in enumerate(zip(likelihood.used, series)):
        own, amplification = columns[:, :1], np.ones(1)
        if noise.shares[sensor] and len(own) > 1:
            gaps = np.diff(times[rows], prepend=-np.inf)
            model = Autoregressive(gaps, noise.shares[sensor], noise.memories[sensor])
            own, amplification = model.whiten(own), model.amplification()
        floor = likelihood.record.floor[sensor] * likelihood.weights[sensor, rows]
        innovations[sensor, rows] = np.sqrt(
            own[:, 0] ** 2 + amplification * floor**2 * freedom[sensor, rows]
        )
    return innovations


def _autoregression(
    likelihood: Likelihood, series: list[Array], longest: float
) -> tuple[Array, Array, float, float]:
    """Each sensor's likeliest share and memory, their gain over white noise, and their Occam cost.

    The noise's size is free.
    """
    shares, memories = np.zeros((2, len(series)))
    live = [i for i, columns in enumerate(series) if len(columns) > 8]
    series = [series[i][:_ENOUGH_IN_A_ROW] for i in live]
    if not live or not _is_suspicious(series):
        return shares, memories, -np.inf, 0.0
    times = [likelihood.record.times[likelihood.used[i]][:_ENOUGH_IN_A_ROW] for i in live]
    gaps = np.concatenate([np.diff(t, prepend=-np.inf) for t in times])
    counts = np.array(list(map(len, times)))
    stacked, firsts = np.asfortranarray(np.vstack(series)), np.cumsum(counts) - counts
    interval = float(np.median(gaps))

    def costs(share: float, memory: float) -> Array:
        model = Autoregressive(gaps, share, memory)
        squares = np.add.reduceat(model.squares(stacked), firsts)
        return counts * np.log(squares) + np.add.reduceat(model.log_variances, firsts)

    tried = np.geomspace(0.8 * interval, max(longest, interval), _MEMORIES)
    trials = np.array([(0, interval), *((s, m) for s in priors.CORRELATED_SHARES for m in tried)])
    table = np.array([costs(*trial) for trial in trials])
    totals = table.sum(axis=1)
    occam = priors.cost_of(np.exp((totals.min() - totals) / 2).mean())
    own = priors.cost_of(priors.OWN_NOISE) * (np.arange(len(table)) != totals.argmin())
    best = (table + own[:, None]).argmin(axis=0)
    shares[live], memories[live] = trials[best].T
    gain = (table[0] - table[best, np.arange(len(best))]).sum()
    return shares, memories, float(gain), occam + float(own[best].sum())


def _is_suspicious(series: list[Array]) -> bool:
    """Whether neighbours, or means of ten, are more alike than chance allows: in one, or in all."""
    for block in 1, 10:
        sums = [np.add.reduceat(each, np.arange(0, len(each), block)) for each in series]
        scores = np.array([np.vdot(s[1:], s[:-1]) / np.vdot(s, s) * len(s) ** 0.5 for s in sums])
        if max(scores.max() - 1, scores.sum() / len(scores) ** 0.5) > _SUSPICIOUS:
            return True
    return False
