"""What real loggers add to a record, learnt with no option."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import fem_source as fs
from fem_source._inverse.model.whitening import Autoregressive
from tests.helpers import holds, quietly

TIMES = np.arange(1, 151) / 100
HEATER, Q, ENERGY = fs.Spot((0.7, 0.4), 0.15), fs.Steps([0.2, 0.6, 1], [2, 0, 1]), 1.3
SENSORS = [fs.Sensor(at, "temperature") for at in [(0.4, 0.3), (0.9, 0.7), (1.1, 0.2)]]


def slab(h, order):
    return fs.HeatModel(fs.rectangle(1.5, 1, h=h), order=order, walls=fs.Convective(3))


@pytest.fixture(scope="module")
def model():
    return slab(0.08, 2)


@pytest.fixture(scope="module")
def rig():
    return slab(0.11, 3)


@pytest.fixture(scope="module")
def clean(rig):
    return rig.measure(HEATER, Q, SENSORS, TIMES).values


def recovered(model, values, times=TIMES, noise=1e-3, **options):
    values = values + noise * np.random.default_rng(0).standard_normal(values.shape)
    options = {"p": HEATER, "tolerances": fs.Tolerances(), **options}
    return quietly(fs.recover, model, fs.Readings(times, SENSORS, values), **options)


def assert_right(result):
    assert result.q.starts == pytest.approx(Q.starts, abs=0.01)
    assert result.energy == pytest.approx(ENERGY, rel=0.03)
    assert holds(result.energy_interval, ENERGY)


@given(st.floats(0, 1), st.floats(0.1, 30), st.integers(0, 99))
def test_autoregressive_noise_is_whitened_as_by_its_dense_covariance(share, memory, seed):
    times = np.cumsum(np.random.default_rng(seed).uniform(0.2, 2, 37))
    white = max(1 - share, 1e-9)  # the model keeps this much, even at a share of 1
    covariance = share * np.exp(-abs(times[:, None] - times) / memory) + white * np.eye(37)
    model = Autoregressive(np.diff(times, prepend=-np.inf), share, memory)
    whitener = model.whiten(np.eye(37))
    assert model.whiten(np.eye(37, 3)) == pytest.approx(whitener[:, :3], abs=1e-8)
    assert model.squares(np.eye(37, 3)).sum() == pytest.approx((whitener[:, :3] ** 2).sum())
    assert whitener @ covariance @ whitener.T == pytest.approx(np.eye(37), abs=1e-8)
    assert model.adjoint(np.eye(37)) == pytest.approx(whitener.T, abs=1e-8)
    assert model.log_variances.sum() == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-8)


@pytest.mark.parametrize("p", [HEATER, None])
def test_raw_temperatures_with_offsets_and_a_drift(model, clean, p):
    offsets = [21.3, 20.8, 21.0]
    result = recovered(model, clean + offsets + np.outer(TIMES, [0, 0.004, 0]), p=p)
    assert result.rig.offsets == pytest.approx(offsets, abs=0.002)
    assert result.q.starts == pytest.approx(Q.starts, abs=0.01) and not result.warnings
    assert holds(result.energy_interval, ENERGY)


def test_lingering_noise_widens_the_intervals_and_adds_no_step(model, clean):
    shocks = np.random.default_rng(1).standard_normal(clean.shape)
    result = recovered(model, clean + 1e-3 * lfilter([0.44], [1, -0.9], shocks, axis=0), noise=0)
    assert_right(result)
    assert min(result.rig.memories) > 0.03
    assert np.ptp(result.energy_interval) > 2 * np.ptp(recovered(model, clean).energy_interval)


def test_quantised_readings(model, clean):
    result = recovered(model, np.round(clean / 0.005) * 0.005, noise=0)
    assert_right(result)
    assert not result.warnings


def test_a_sensor_that_jumps(model, clean):
    result = recovered(model, clean + np.outer(TIMES > 0.805, [0, 0.03, 0]))
    assert_right(result)
    assert result.rig.jumps == ((1, pytest.approx(0.81), pytest.approx(0.03, rel=0.05)),)
    assert "Sensor 2 jumped at t = 0.81" in result.warnings[0]


def test_a_sensor_that_freezes(model, clean):
    values = clean + 1e-3 * np.random.default_rng(2).standard_normal(clean.shape)
    values[70:, 2] = values[70, 2]
    result = recovered(model, values, noise=0)
    assert_right(result)
    assert "Sensor 3 froze" in result.warnings[0]


def test_rows_before_time_zero_are_a_baseline(model, rig):
    q, before = fs.Steps([0], [1]), np.arange(-50, 1) / 100
    values = rig.measure(HEATER, q, SENSORS, TIMES).values + [0.02, -0.01, 0.03]
    baseline = np.tile([0.02, -0.01, 0.03], (len(before), 1))
    plain = recovered(model, values)
    based = recovered(model, np.vstack([baseline, values]), np.append(before, TIMES))
    assert holds(based.energy_interval, 1.5)
    assert np.ptp(based.energy_interval) < 0.7 * np.ptp(plain.energy_interval)


def test_a_source_that_was_already_running(model, rig):
    values = rig.measure(HEATER, fs.Steps([0, 1.6, 2], [2, 0, 1]), SENSORS, TIMES + 1).values
    result = recovered(model, values)
    assert result.rig.running_since < 0 and "already running" in " ".join(result.warnings)
    assert result.power([0.3, 0.8, 1.3]) == pytest.approx([2, 0, 1], abs=0.05)


def test_a_very_long_record_keeps_its_switch_times(model, rig):
    times = np.arange(1, 30_001) / 20_000
    result = recovered(model, rig.measure(HEATER, Q, SENSORS, times).values, times)
    assert result.q.starts == pytest.approx(Q.starts, abs=2e-4)
    assert len(result.fit.times) == len(times)
    assert result.noise.deviation(0) == pytest.approx(1e-3, rel=0.05)
