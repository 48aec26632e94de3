import tracemalloc
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import fem_source as fs
from examples.problems import ELLIPSE, FRACTIONAL, LINEAR, disc_model, relative_error
from tests.forward.test_flux import J0, first_mode
from tests.helpers import TIMES, rate


@pytest.mark.parametrize("problem", [ELLIPSE, LINEAR, FRACTIONAL], ids=lambda p: p.name)
def test_reference_tables(problem):
    model = problem.model()
    for options, most in ({}, 1e-3), ({"tolerance": 1e-6}, 2e-5):
        solution = model.solve(problem.p, problem.q, TIMES, **options)
        assert problem.flux_error(solution.flux(problem.sensors)) < most
        assert solution.factorisations < solution.steps / 5


def test_fourth_order_in_the_time_step():
    model, steps = disc_model(0.1, order=4), [0.1, 0.05, 0.025]
    exact = -np.expm1(-(J0**2) * 0.2) / J0**2
    errors = [abs(model.solve(first_mode, 1, [0.2], step=h)(0, 0)[0] / exact - 1) for h in steps]
    assert errors[-1] < 2e-6
    assert rate(steps, errors) > 3.5


def test_temperature_converges_in_h():
    sizes, (x, y) = [0.2, 0.1, 0.05], np.random.default_rng(0).uniform(-0.7, 0.7, (2, 200))
    exact = first_mode(x, y) * -np.expm1(-(J0**2) * 0.2) / J0**2
    fields = [disc_model(h).solve(first_mode, 1, [0.2], tolerance=1e-7)(x, y)[0] for h in sizes]
    errors = [np.std(field - exact) / exact.max() for field in fields]
    assert errors[-1] < 1e-5
    assert rate(sizes, errors) > 2.6


def test_flux_does_not_ring_even_with_long_steps(coarse):
    times = np.arange(1, 21) / 20
    flux = coarse.solve(1, fs.Steps([0, 0.5], [1, 0]), times, step=0.05).flux(ELLIPSE.sensors)
    changes = np.diff(flux.values, axis=0)
    assert (changes[:9] < 0).all() and (changes[9:] > 0).all()


@pytest.mark.parametrize("alpha", [1, 0.4])
@pytest.mark.parametrize(
    "q",
    [
        lambda t: np.sin(9 * t) ** 2,
        lambda t: (t > 0.31) * np.cos(9 * t),
        lambda t: np.exp(-((t - 0.505) ** 2) / 1e-5),
    ],
    ids=["smooth", "jump", "pulse"],
)
def test_the_two_methods_agree_for_any_history(alpha, q):
    model = ELLIPSE.model(0.15 if alpha == 1 else 0.3, alpha=alpha)
    stepped = model.solve(LINEAR.p, q, TIMES).flux(ELLIPSE.sensors)
    assert (
        relative_error(stepped.values, model.flux(LINEAR.p, q, ELLIPSE.sensors, TIMES).values)
        < 1e-3
    )


def test_outputs_on_and_before_switches(coarse):
    q, times = fs.Steps([0.1, 0.3, 5], [1, 4, 9]), [0, 0.05, 0.1, 0.1 + 0.2, 0.5]
    stepped = coarse.solve(1, q, times).flux(ELLIPSE.sensors).values
    assert not stepped[:3].any()
    assert relative_error(stepped, coarse.flux(1, q, ELLIPSE.sensors, times).values) < 1e-3


def test_memory_does_not_follow_the_steps():
    model, peaks = ELLIPSE.model(0.3, alpha=0.5), []
    for step in 0.05, 0.002:
        tracemalloc.start()
        model.solve(1, 1, [1], step=step)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_time_series_files(coarse, tmp_path):
    solution = coarse.solve(1, 1, [0.1, 0.4])
    solution.write(tmp_path / "u.xdmf")
    with meshio.xdmf.TimeSeriesReader(tmp_path / "u.xdmf") as reader:
        reader.read_points_cells()
        time, fields, _ = reader.read_data(1)
    assert time == 0.4 and fields["u"] == pytest.approx(solution.values[1])

    for _ in range(2):
        solution.write(tmp_path / "a&b.pvd")
    frames = list(ElementTree.parse(tmp_path / "a&b.pvd").iter("DataSet"))
    assert [frame.get("timestep") for frame in frames] == ["0.1", "0.4"]
    last = meshio.read(tmp_path / frames[1].get("file"))
    assert last.point_data["u"] == pytest.approx(solution(*last.points[:, :2].T)[1], abs=1e-9)
    assert len(list(tmp_path.iterdir())) == 3
