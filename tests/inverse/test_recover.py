import numpy as np
import pytest

import fem_source as fs
from examples.problems import E1, ELLIPSE, FRACTIONAL, LINEAR, on_circle
from tests.helpers import TIMES, holds, quietly, with_values

P, Q, PAIR = ELLIPSE.p, ELLIPSE.q, ELLIPSE.sensors[:2]


def assert_recovered(result, q=Q, p_error=0.15, timing=0.005):
    assert result.errors(P, q)["p"] < p_error
    assert result.q.starts == pytest.approx(q.starts, abs=timing)


@pytest.mark.parametrize(
    ("problem", "sensors", "noise", "p_most", "q_most"),
    [
        (E1, 2, 0.01, 0.02, 0.03),
        (E1, 2, 0.05, 0.08, 0.07),
        (LINEAR, 2, 0.01, 0.1, 0.1),
        (ELLIPSE, 2, 0.01, 0.3, 0.1),
        (ELLIPSE, 4, 0.01, 0.15, 0.1),
    ],
)
def test_reference_tables(disc, ellipse, problem, sensors, noise, p_most, q_most):
    model = ellipse if problem is ELLIPSE else disc
    table = fs.run_study(problem.cases(model, problem.data(sensors), noise, 8)).table
    assert table.p_error.median() < p_most and table.q_error.median() < q_most
    assert (table.steps == len(problem.q.starts)).all() and (table.warnings == "").all()


def test_the_intervals_hold_at_their_rate_and_are_narrow(ellipse):
    x, y = np.meshgrid(np.linspace(-1.3, 1.3, 131), np.linspace(-0.8, 0.8, 81))
    truth = P(x, y) * ((x / 1.3) ** 2 + (y / 0.8) ** 2 < 1)
    norm, integral = np.sqrt(4e-4 * (truth**2).sum()), 4e-4 * truth.sum()
    energy = integral * (0.237 + 3 * 0.344 + 2 * 0.196)
    share = lambda limits, values: np.mean((limits.T[0] <= values) & (values <= limits.T[1]))
    shares, widths = [], []
    for seed in range(12):
        result = fs.recover(ellipse, ELLIPSE.data(2).with_noise(0.01, seed))
        shares.append(
            [
                share(result.start_intervals[1:], Q.starts[1:]),
                share(result.level_intervals, norm * Q.levels),
                share(result.power_intervals, integral * Q.levels),
                share(result.energy_interval, energy),
                share(np.column_stack(result.q_band(TIMES)), norm * Q(TIMES)),
                np.mean(abs(result.p(x, y) - truth / norm) <= 2 * result.p_std(x, y)),
                np.hypot(*(result.peak - (0.3, 0.1))) < result.peak_radius,
            ]
        )
        timing = np.ptp(result.start_intervals[1:], axis=1).max()
        widths.append([timing, np.ptp(result.energy_interval) / energy, result.peak_radius])
    assert np.mean(shares, axis=0).min() > 0.8 and np.mean(shares) > 0.9
    assert (np.median(widths, axis=0) < [0.005, 0.25, 0.2]).all()


def test_normalisation_and_summary(result):
    x, y = np.meshgrid(np.linspace(-1.3, 1.3, 261), np.linspace(-0.8, 0.8, 161))
    assert 1e-4 * (result.p(x, y) ** 2).sum() == pytest.approx(1, rel=1e-3)
    assert result.noise.relative == pytest.approx(0.01 / np.sqrt(3), rel=0.2)
    for word in "0.237", "peaks at", "total power", "times the noise":
        assert word in str(result)
    assert result.converged


def test_the_fit_is_the_flux_of_the_answer(other_ellipse, result):
    flux = other_ellipse.flux(result.p, result.q, PAIR, TIMES)
    assert flux.values == pytest.approx(result.fit.values, abs=3e-5)


def test_noise_free_data(ellipse):
    assert_recovered(fs.recover(ellipse, ELLIPSE.data(2)), p_error=0.08, timing=1e-4)


def test_the_bessel_model_recovers_too():
    assert fs.recover(fs.DiscModel(), E1.data()).errors(E1.p, E1.q)["p"] < 0.005


@pytest.mark.parametrize(
    "options", [{}, {"history": "smooth"}, {"q": Q}, {"p": P}, {"noise": 0.01}]
)
def test_pure_noise_is_no_source(ellipse, options):
    for seed in range(3):
        data = fs.FluxData(TIMES, PAIR, np.random.default_rng(seed).normal(size=(100, 2)))
        with pytest.warns(fs.TrustWarning, match="No source found"):
            result = fs.recover(ellipse, data, **options)
        assert not result.found and result.energy == 0 and "No source found" in str(result)


def test_si_units_give_the_same_answer(noisy, result):
    length, a, capacity, strength = 0.05, 45.0, 3.6e6, 2e6
    seconds = capacity * length**2 / a
    model = fs.HeatModel(
        fs.ellipse(1.3 * length, 0.8 * length),
        lambda x, y: a * (1 + 0.3 * x / length + 0.2 * (y / length) ** 2),
        lambda x, y: a / length**2 * (2 + x * y / length**2),
        capacity,
    )
    data = fs.FluxData(seconds * TIMES, length * PAIR, strength * length * noisy.values)
    steel = fs.recover(model, data)
    assert steel.q.starts / seconds == pytest.approx(result.q.starts, abs=1e-4)
    assert steel.q.levels / (strength * length) == pytest.approx(
        result.q.levels, rel=5e-3, abs=1e-3
    )
    x = np.linspace(-1, 1, 9)
    assert length * steel.p(length * x, 0) == pytest.approx(result.p(x, 0), abs=0.02)


@pytest.mark.parametrize(
    "q",
    [
        fs.Steps([0.3], [2]),
        fs.Steps([0.3, 0.33], [5, 0]),
        fs.Steps([0, 0.02], [5, 0]),
        fs.Steps([0, 0.5], [1, -0.6]),
        fs.Steps(np.arange(8) / 8, [1, 3, 0, 2, 1, 3, 0.5, 2]),
    ],
    ids=["late", "pulse", "first-pulse", "sink", "many"],
)
def test_other_histories(ellipse, other_ellipse, q):
    result = fs.recover(ellipse, other_ellipse.flux(P, q, PAIR, TIMES).with_noise(0.01))
    assert_recovered(result, q, 0.25, 0.02)


def test_uneven_times_gaps_and_mixed_noise(ellipse, other_ellipse):
    random = np.random.default_rng(0)
    clean = other_ellipse.flux(P, Q, PAIR, np.append(0, np.sort(random.random(200))))
    values = clean.values + random.normal(size=(201, 2)) * np.hypot(
        [0.01, 0] * clean.values, [0, 2e-4]
    )
    values[random.random(values.shape) < 0.2] = np.nan
    result = fs.recover(ellipse, with_values(clean, values))
    assert_recovered(result)
    assert result.noise.relative[0] == pytest.approx(0.01, rel=0.2)
    assert result.noise.absolute[1] == pytest.approx(2e-4, rel=0.25)


def test_a_long_record_is_used_in_full(ellipse, other_ellipse, result):
    data = other_ellipse.flux(P, Q, PAIR, np.linspace(0, 1, 3001)).with_noise(0.01)
    longer = fs.recover(ellipse, data)
    assert_recovered(longer, timing=5e-4)
    assert np.ptp(longer.start_intervals[1]) < np.ptp(result.start_intervals[1]) / 2


def test_known_factors(ellipse, noisy):
    assert fs.recover(ellipse, noisy, q=Q).errors(P, Q)["q_relative"] < 0.03
    known = fs.recover(ellipse, noisy, p=lambda x, y: 7 * P(x, y))
    assert_recovered(known, p_error=1e-3, timing=1e-3)
    assert known.errors(P, Q)["q_relative"] < 0.04


def test_smooth_history(ellipse, other_ellipse):
    q = lambda t: 1 + np.sin(6 * t)
    data = other_ellipse.flux(P, q, PAIR, TIMES).with_noise(0.01)
    for tolerances in fs.Tolerances(), None:
        result = quietly(fs.recover, ellipse, data, history="smooth", tolerances=tolerances)
        errors = result.errors(P, q)
        assert errors["p"] < 0.2 and errors["q_relative"] < 0.05
    assert fs.recover(ellipse, data, history="smooth", p=P).errors(P, q)["q_relative"] < 0.01


def test_nonnegative(ellipse, other_ellipse, noisy):
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 3000))
    two = lambda x, y: P(x, y) + P(x + 1.1, y + 0.2)
    data = other_ellipse.flux(two, Q, ELLIPSE.sensors, TIMES).with_noise(0.01)
    free, bounded = (fs.recover(ellipse, data, nonnegative=flag) for flag in (False, True))
    assert free.p(x, y).min() < 0 <= bounded.p(x, y).min() and bounded.q.levels.min() >= 0
    assert bounded.errors(two, Q)["p"] < 0.35 and bounded.misfit < 1.1
    with pytest.raises(ValueError, match='sign="outward"'):
        fs.recover(ellipse, with_values(noisy, -noisy.values), nonnegative=True)


def test_stated_noise_is_used_unless_the_data_contradict_it(ellipse, noisy, result):
    cautious = fs.recover(ellipse, noisy, noise=fs.Noise(0.03, [1e-4, 2e-4]))
    assert cautious.misfit < 0.3
    assert np.ptp(cautious.start_intervals[1]) > 2 * np.ptp(result.start_intervals[1])
    with pytest.warns(fs.TrustWarning, match="times the stated noise"):
        assert_recovered(fs.recover(ellipse, noisy, noise=0.001))


def test_fractional_order_known_and_fitted(ellipse):
    data = FRACTIONAL.data().with_noise(0.01)
    assert_recovered(fs.recover(FRACTIONAL.model(), data))
    fitted = fs.recover(ellipse, data, fit_alpha=True)
    assert fitted.alpha == pytest.approx(0.7, abs=0.02) and holds(fitted.alpha_interval, 0.7)


@pytest.mark.parametrize(("row", "factor"), [(50, 1.1), (99, 5), (30, -1e5)])
def test_an_outlier_is_named_and_left_out(ellipse, noisy, row, factor):
    values = noisy.values.copy()
    values[row, 1] *= factor
    with pytest.warns(fs.TrustWarning, match=f"1 gross outlier.*sensor 2 at t = {TIMES[row]:g}"):
        assert_recovered(fs.recover(ellipse, with_values(noisy, values)))


def test_warnings_name_what_is_wrong(disc, ellipse, other_ellipse, noisy):
    second = other_ellipse.flux(fs.StarShape((-0.6, 0.2), 0.2), fs.Steps([0.4], [2]), PAIR, TIMES)
    blind = fs.DiscModel().flux(E1.p, E1.q, on_circle(0, np.pi), TIMES).with_noise(0.01)
    for model, data, words in (
        (ellipse, with_values(noisy, -noisy.values), 'sign="outward"'),
        (ellipse, with_values(noisy, noisy.values + second.values), "no single product"),
        (ellipse, with_values(noisy, noisy.values * [1, np.nan]), "Sensor 2 has no readings"),
        (ELLIPSE.model(0.2, order=1), noisy, "too coarse"),
        (disc, blind, "blind to modes 2-5"),
    ):
        result = quietly(fs.recover, model, data)
        assert words in " ".join(result.warnings) and "WARNING" in str(result)


@pytest.mark.parametrize("method", [fs.recover, fs.recover_shape, fs.recover_alternating])
def test_unusable_data(ellipse, noisy, method):
    with pytest.raises(ValueError, match="zero throughout"):
        method(ellipse, with_values(noisy, 0 * noisy.values))
    with pytest.raises(ValueError, match="Record for longer"):
        method(ellipse, fs.FluxData(TIMES[:3], PAIR, noisy.values[:3]))
    with pytest.raises(ValueError, match="away from the boundary"):
        method(ellipse, fs.FluxData(TIMES, PAIR / 2, noisy.values))
    with pytest.raises(TypeError, match="Wrap the domain"):
        method(ellipse.domain, noisy)
