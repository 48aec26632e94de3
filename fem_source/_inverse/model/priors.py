"""Every prior, as a named distribution without units.

Costs are −2 log of a density or a probability. Times are taken over the record's length, lengths
over the size of the area searched, readings over their sensor's peak, and a source's strength over
the one that would make a usual source of its kind reach those peaks.

The Gaussian priors of a field are built in `_priors/fields.py`, and the rig's in `rig/prior.py`.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, gammaln

from fem_source._base.types import Array

LOG_2PI = math.log(2 * math.pi)
RULED_OUT = 1e6  # the cost of what a prior leaves out; finite, so that costs can be subtracted


@dataclass(frozen=True, eq=False)
class Density:
    """About a point: −2 log density ≈ constant + cost − 2 δ·descent + δ·precision·δ.

    The optimiser minimises `cost`. The `constant` normalises the density, and `choice` is the cost
    of the discrete structure that the parameters belong to. Those two matter to the evidence alone.
    """

    cost: float
    descent: Array
    precision: Array
    constant: float = 0
    choice: float = 0

    def __add__(self, other: "Density") -> "Density":
        """The product of two densities of the same parameters."""
        return Density(
            self.cost + other.cost,
            self.descent + other.descent,
            self.precision + other.precision,
            self.constant + other.constant,
            self.choice + other.choice,
        )


def cost_of(probability: float) -> float:
    return -2 * math.log(probability)


def joint(*parts: Density, constant: float = 0, choice: float = 0) -> Density:
    """Of independent groups of parameters, one after another."""
    descent = np.concatenate([part.descent for part in parts])
    precision = np.zeros((len(descent), len(descent)))
    first = 0
    for part in parts:
        block = slice(first, first := first + len(part.descent))
        precision[block, block] = part.precision
    constant += sum(part.constant for part in parts)
    choice += sum(part.choice for part in parts)
    return Density(sum(part.cost for part in parts), descent, precision, constant, choice)


def least_squares(residuals: Array, slopes: Array, constant: float = 0) -> Density:
    """With the cost |residuals|², and Gauss-Newton's curvature."""
    return Density(float(residuals @ residuals), -residuals @ slopes, slopes.T @ slopes, constant)


def normal(x: Array, deviations: Array | float = 1.0) -> Density:
    """Independent, with mean zero."""
    precisions = np.ones(len(x)) / deviations**2
    constant = len(x) * LOG_2PI - float(np.log(precisions).sum())
    return Density(float(x**2 @ precisions), -x * precisions, np.diag(precisions), constant)


def student(x: Array, freedoms: Array) -> Density:
    """Independent, with Student's t tails: (1 + x² / (ν + 1)) to the power −(ν + 1) / 2.

    Near zero that is the standard normal. Laplace's method sees only that core, so it is normalised
    as one. The curvature is that of iteratively reweighted least squares.
    """
    orders = np.minimum(freedoms + 1, 1e12)
    precisions = 1 / (1 + x**2 / orders)
    cost = float(orders @ np.log1p(x**2 / orders))
    return Density(cost, -x * precisions, np.diag(precisions), len(x) * LOG_2PI)


def gaussian_costs(sizes: Array | float, gains: Array, pulls: Array) -> Array:
    """What normal coefficients of each size add to the evidence, if the data's information on them
    has these eigenvalues, and their score these components.
    """
    ratios = np.square(sizes) * gains
    return np.asarray((np.log1p(ratios) - (sizes * pulls) ** 2 / (1 + ratios)).sum(axis=-1))


def averaged_size(odds: Array, gains: Array, pulls: Array) -> tuple[float, float]:
    """Over TREND_SIZES with these prior odds: the posterior mean, and what the integral costs."""
    costs = gaussian_costs(TREND_SIZES[odds > 0, None], gains, pulls)
    weights = odds[odds > 0] * np.exp((costs.min() - costs) / 2)
    size = weights @ TREND_SIZES[odds > 0] / weights.sum()
    return float(size), float(costs.min() + cost_of(weights.sum()))


def uniform(volume: float, covariance: Array) -> Density:
    """Over a set with this volume and covariance.

    It has no curvature, but Laplace's method is lent that of a Gaussian as wide, so a direction
    that the data leave free still ends at about the set's edge.
    """
    return Density(0, np.zeros(len(covariance)), np.linalg.inv(covariance), 2 * math.log(volume))


# Which sources there are.

SPOT_RATE = 0.3  # the mean of the Poisson process of spots
SINK = 0.1  # the probability that a compact source cools
# The scale of the strength's prior, over a usual strength, where the place is to be found. It is
# small, so that a place which needs more power is the less likely.
THRIFT = 0.1


def amplitude(x: float) -> Density:
    """Cauchy: of two sources that explain the data, one ten times as strong is a tenth as likely.

    The mode is sought in asinh x, since a strength trades against other values by factors. The
    curvature is that of iteratively reweighted least squares.
    """
    precision, cost = 1 / (1 + x**2), math.log1p(x**2)
    constant = cost + cost_of(2 / math.pi * (SINK if x < 0 else 1 - SINK))
    return Density(cost, np.array([-precision * x]), np.array([[precision]]), constant)


def log_strength(x: Array | float) -> Array:
    """Half-Cauchy, as a density of log x: the same for the deviation of a Gaussian field."""
    return np.asarray(-2 * np.log(2 / math.pi * x / (1 + np.square(x))))


# Where a source is.

USUAL_WIDTH = 0.04  # of a spot
_WIDTH_TAIL = 1.3
_STAR_RADIUS, _STAR_RADIUS_SPREAD = 0.2, 1.0  # log-normal
_HARMONIC = 0.55  # harmonic k of an outline's radius has the deviation of this over k
_ONE_MORE_HARMONIC = 0.5


def spot_variance(v: float, size: float) -> Density:
    """Johnson's S_U: 1.3 asinh(v / usual²) is standard normal. Its tail allows wide spots."""
    usual = (USUAL_WIDTH * size) ** 2
    slope = _WIDTH_TAIL / math.hypot(usual, v)
    residual = _WIDTH_TAIL * math.asinh(v / usual)
    return least_squares(np.array([residual]), np.array([[slope]]), LOG_2PI - 2 * math.log(slope))


def outline_deviations(harmonics: int) -> Array:
    """Of log r₀, then of a₂, b₂, a₃, …"""
    return np.append(_STAR_RADIUS_SPREAD, _HARMONIC / np.repeat(np.arange(2, harmonics + 1), 2))


def outline(x: Array, size: float) -> Density:
    """Normal in log r₀ and the harmonics' coefficients; geometric in how many there are."""
    harmonics = len(x) // 2 + 1
    centred = np.append(x[0] - math.log(_STAR_RADIUS * size), x[1:])
    count = harmonics * cost_of(_ONE_MORE_HARMONIC)
    return joint(normal(centred, outline_deviations(harmonics)), choice=count)


# When it ran.

CURVE = 0.15  # the probability that a history is continuous
AT_ZERO, LATER, BEFORE = 0.6, 0.38, 0.02  # when steps begin
EARLIEST = 2  # records before time zero, from which a start is uniform if it came before
_ALIKE = 2  # the variance that all of a history's levels share, over each one's own
_PULLING = 4  # levels
_LEAST_JUMP = 0.15
_NEW, _OFF, _REPEAT = 2, 0.6, 0.3  # Dirichlet weights: what a step's level is
_SLOW, _SLOW_IF_IDEAL = 0.15, 0.01  # the probability that a heater lags its switches
USUAL_LAG, _LAG_SPREAD = 0.05, 1.2  # of the mean time between them; and the deviation of its log


def step_count(count: int) -> float:
    """Yule-Simon, 1 / (n (n + 1)): a history with many steps readily has one more."""
    return cost_of((1 - CURVE) / (count * (count + 1)))


def switch_times(starts: Array, begin: float, end: float, is_pinned: bool) -> Density:
    """Of the starts that are free. The steps' shares of the record are Dirichlet.

    The weight is 2 between switches, which makes a very brief step unlikely (Green 1995), and 1
    before the first and after the last.
    """
    length = end - begin
    is_running = starts[0] < begin
    skipped = int(is_running)
    gaps = starts[skipped + 1 :] - starts[skipped:-1]
    inside = len(starts) - (is_pinned or is_running)
    choice = cost_of(AT_ZERO if is_pinned else BEFORE if is_running else LATER)
    constant = (
        2 * (len(starts) - is_pinned) * math.log(length) + 2 * math.log(EARLIEST) * is_running
    )
    constant -= 2 * math.lgamma(inside + len(gaps) + 1)
    slopes = np.zeros(len(starts) + 1)  # of log gap, for the gap before each start and after it
    slopes[skipped + 1 : -1] = 1 / gaps
    descent = slopes[:-1] - slopes[1:]
    # As in `uniform`, the record's ends lend their curvature.
    precision = np.diag(slopes[:-1] ** 2 + slopes[1:] ** 2 + 2 * math.pi / length**2)
    precision.flat[1 :: len(starts) + 1] = -(slopes[1:-1] ** 2)
    precision.flat[len(starts) :: len(starts) + 1] = -(slopes[1:-1] ** 2)
    free = slice(int(is_pinned), None)
    cost = -2 * float(np.log(gaps / length).sum())
    return Density(cost, descent[free], precision[free, free], constant, choice)


def heater_lag(lag: float, usual: float) -> Density:
    """Log-normal."""
    slope = 1 / (_LAG_SPREAD * lag)
    residual = math.log(lag / usual) / _LAG_SPREAD
    return least_squares(np.array([residual]), np.array([[slope]]), LOG_2PI - 2 * math.log(slope))


def slow_heater(is_slow: bool, is_ideal: bool) -> float:
    chance = _SLOW_IF_IDEAL if is_ideal else _SLOW
    return cost_of(chance if is_slow else 1 - chance)


def levels(values: Array) -> Density:
    """Angular Gaussian (Tyler 1987): only their ratios count, since p holds the source's strength.

    With S = I + 2·11ᵀ, the density is Γ(n/2) π^(−n/2) |S|^(−1/2) (xᵀ S⁻¹ x)^(−n/2).

    The mode is sought with the pull of only a few levels. That of many would favour whichever rig
    lets calmer levels do, a gain that the evidence's determinant takes away again.
    """
    n = len(values)
    inverse = np.eye(n) - _ALIKE / (1 + n * _ALIKE)
    square = float(values @ inverse @ values) + 1e-200
    precision = n / square * inverse
    constant = n * math.log(math.pi) + math.log1p(n * _ALIKE) - 2 * math.lgamma(n / 2)
    cost, share = n * math.log(square), min(1, _PULLING / n)
    return Density(
        share * cost, -share * precision @ values, precision, constant + (1 - share) * cost
    )


def jumps(sizes: Array) -> float:
    """A non-local factor (Johnson and Rossell 2010), x² / (x² + 0.15²), for each later jump over
    the levels' root mean square: nobody switches by nothing. It takes a sixth of the mass away.
    """
    squares = sizes**2 + 1e-12
    return float(2 * np.log(5 / 6 * (1 + _LEAST_JUMP**2 / squares)).sum())


def level_groups(groups: Array) -> float:
    """Pólya's urn: each later step is off (−1), repeats an earlier level, or has a new one."""
    if len(groups) == 1:
        return 0.0
    firsts = np.zeros(len(groups), dtype=bool)
    firsts[np.unique(groups, return_index=True)[1]] = True
    is_new = firsts & (groups >= 0)
    is_repeat = ~firsts & (groups >= 0)
    choices = is_new.cumsum()[:-1] - (groups[:-1] >= 0)  # levels to repeat, other than the last
    cost = 2 * float(np.log(choices[is_repeat[1:]].clip(min=1)).sum())
    for was_off, weights in (False, [_NEW, _OFF, _REPEAT]), (True, [_NEW, 1e-9, _NEW]):
        rows = 1 + np.flatnonzero((groups[:-1] < 0) == was_off)
        counts = np.array([is_new[rows].sum(), (groups[rows] < 0).sum(), is_repeat[rows].sum()])
        cost -= 2 * float((gammaln(counts + weights) - gammaln(weights)).sum())
        cost += 2 * (math.lgamma(len(rows) + sum(weights)) - math.lgamma(sum(weights)))
    return cost


@dataclass(frozen=True)
class Roughness:
    """A continuous q, over its root mean square, is a standard normal plus a Matérn process.

    An episode, such as a spill, is that times a Gaussian envelope. Without one, the long stretches
    in which nothing was released would count against a curve.
    """

    scale: float  # of time
    strength: float
    is_jagged: bool = False  # Matérn 1/2 in place of 5/2
    episode: tuple[float, float] | None = None  # the envelope's centre and deviation
    rises: bool = False  # from 0, if a sharp start at time zero is no likelier than at any other

    def covariance(self, knots: Array) -> Array:
        r = abs(knots[:, None] - knots) / self.scale * (1 if self.is_jagged else np.sqrt(5))
        matern = np.exp(-np.minimum(r, 60)) * (1 if self.is_jagged else 1 + r + r**2 / 3)
        centre, width = self.episode or (0, np.inf)
        envelope = np.exp(-0.5 * ((knots - centre) / width) ** 2)
        if self.rises and knots[0] == 0:
            envelope *= -np.expm1(-((2 * knots / min(self.scale, width)) ** 2))
        envelope /= np.sqrt(np.mean(envelope**2) + 1e-100)
        covariance = (1 + self.strength**2 * matern) * np.outer(envelope, envelope)
        return covariance + 1e-8 * np.eye(len(knots))


# A curve's hyperparameters are uniform on a lattice of their logarithms.
ROUGHNESS_STEP = 1.5
WEAKEST_CURVE, STRONGEST_CURVE = 0.01, 4.0
LONGEST_CURVE = 8  # records
# In a flow, half of all curves are episodes: with so many centres, and deviations over the record.
EPISODE_CENTRES, EPISODE_WIDTHS = 40, np.geomspace(0.02, 0.4, 14)


# The logger, the rig, and what the model leaves out.

IDEAL_LOGGER, TRENDS, CORRELATED = range(3)  # white noise; with trends; with AR(1) noise too
# For a rig that is ideal or ordinary, and each logger. Simulations are ideal in both, and real
# records in neither.
_RIG_AND_LOGGER = {"ideal": (0.45, 0.008, 0.0004), "ordinary": (0.008, 0.16, 0.3736)}
_LOGGER = 0.6, 0.15, 0.25  # if tolerances were stated
_FAULT_RATE = 0.2, 500  # beta: the chance that a reading is a gross outlier
JUMP_RATE = 0.003  # Poisson: how many times a sensor's offset jumps in a record
OWN_NOISE = 0.01  # the probability that a sensor's AR(1) noise is unlike the others'
POOLING = 2  # inverse gamma: how many sensors' say the common size of a trend has in each one's

# The absolute share of the noise's variance at a sensor's peak. One kind usually dominates.
ABSOLUTE_SHARES = np.concatenate([[0], np.geomspace(1e-5, 0.3, 10), [0.6, 1]])
ABSOLUTE_ODDS = np.concatenate([[3], np.ones(11), [3]]) / 17
# AR(1) noise is uniform on these shares of the variance, and on a lattice of log memories.
CORRELATED_SHARES = 1 - np.array([0.85, 0.65, 0.45, 0.25, 0.1, 0.03, 0.008, 0])
# Noise in proportion to the signal's slope, as from a clock that wavers, or a fine transient that
# the model lacks: its probability, and its sizes in intervals.
JITTERY, JITTERS = 0.05, np.geomspace(0.1, 10, 12)
LONGEST_MEMORY = 0.1  # of the record

# The kinds of trend. The last two are errors of the responses, which are parameters of the rig.
OFFSET, DRIFT, SMOOTH_MISFIT, TABLE_ERROR, JUMP, STEADY_ERROR, TRANSIENT_ERROR = range(7)
TREND_SIZES = np.geomspace(1e-5, 1e3, 49)  # over a sensor's peak
WRONG_RESPONSE = 0.15  # the probability that the responses have errors, of either kind
# Where the prior of a size falls off: as a share of the signal, and as a multiple of the noise.
_USUAL_TREND = {DRIFT: (0.02, 5), SMOOTH_MISFIT: (0.01, 1)}
_OFFSET_IF_WARM = 0.05, 5  # the first is a share of the peak
_USUAL_RESPONSE_ERROR, _LEAST_RESPONSE_ERROR = {STEADY_ERROR: 0.1, TRANSIENT_ERROR: 0.3}, 0.01
DISTURBED = 0.1  # the probability of an initial state; and that of air that drifts
# The most of an initial state that an offset may cancel: a share of the peak, and times the noise.
HIDDEN_STATE, HIDDEN_BY_NOISE = 0.25, 6
_USUAL_AIR = 0.05, 5  # as for a trend
_LEAST_DISTURBANCE = 0.003  # of the peaks


def logger(kind: int, rig: str | None) -> float:
    """With the kind of rig, if that was left to the data."""
    return cost_of(_LOGGER[kind] if rig is None else _RIG_AND_LOGGER[rig][kind])


def rig_kind(rig: str | None) -> float:
    """Whatever the logger."""
    return 0 if rig is None else cost_of(sum(_RIG_AND_LOGGER[rig]))


def outliers(count: int, readings: int) -> float:
    """Beta-binomial: that just these readings are gross."""
    a, b = _FAULT_RATE
    return float(-2 * (betaln(count + a, readings - count + b) - betaln(a, b)))


def trend_size(kind: int, signal: float, noise: float) -> Array:
    """The probability of each of TREND_SIZES: log-uniform, with the tail of Student's t₄.

    The tail begins at a share of the predicted `signal`, or at a few times the `noise`. So a large
    rise is never passed off as a drift.
    """
    if kind in _USUAL_TREND:
        usual, least = np.hypot(*np.multiply(_USUAL_TREND[kind], [max(signal, 1e-9), noise])), 0.0
    else:
        usual, least = _USUAL_RESPONSE_ERROR[kind], _LEAST_RESPONSE_ERROR
    return _size(usual, least)


def offset_size(noise: float, is_warm: bool) -> Array:
    """The same for offsets, which may be of any size. But with a large one, an initial state could
    stand for any steady source. So the two together are unlikely.
    """
    return _size(np.hypot(_OFFSET_IF_WARM[0], _OFFSET_IF_WARM[1] * noise) if is_warm else np.inf, 0)


def air_size(signal: float, noise: float) -> Array:
    """The same, for what the air does to the readings."""
    return _size(np.hypot(*np.multiply(_USUAL_AIR, [signal, noise])), _LEAST_DISTURBANCE)


def initial_size() -> Array:
    """The same for the initial state, which may well be all of the signal."""
    return _size(2, _LEAST_DISTURBANCE)


def _size(usual: float, least: float) -> Array:
    odds = (1 + (TREND_SIZES / usual) ** 2) ** -2.5 * (least <= TREND_SIZES)
    return odds / odds.sum()
