"""Models of solids, against series solutions."""

import pickle
import sys

import numpy as np
import pytest
import skfem
from scipy.stats import truncnorm

import fem_source as fs
from examples.problems import BRICK, CAN, can_in_space
from fem_source._base import memory
from fem_source._forward.fem import factor
from tests.helpers import quietly

TIMES = np.array([0.05, 0.2, 5])


def cube(cells):
    return fs.Domain.from_mesh(skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3))


@pytest.fixture(scope="module")
def ball():
    return fs.HeatModel(fs.ball())


def test_the_balls_eigenvalues_and_flux(ball):
    roots = np.repeat([np.pi, 4.493409457909064, 5.763459196894550, 2 * np.pi], [1, 3, 5, 1])
    pairs = ball.eigenpairs(10)
    errors = pairs.values / roots**2 - 1
    assert errors.max() < 2e-3 and pairs.errors == pytest.approx(errors, rel=1)
    rates = (np.pi * np.arange(1, 40)) ** 2
    exact = -1 / 3 + np.exp(-np.outer(TIMES, rates)) @ (2 / rates)
    assert ball.flux(1, 1, [(0.6, 0, 0.8)], TIMES).values[:, 0] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(("order", "cells"), [(1, 6), (2, 4), (3, 2), (4, 2)])
def test_the_rate_for_a_cubes_eigenvalue(order, cells):
    models = [
        fs.HeatModel(cube(n), np.diag([1, 2, 3]), order=order) for n in (cells, cells * 3 // 2)
    ]
    coarse, fine = (quietly(m.eigenpairs, 1).values[0] / (6 * np.pi**2) - 1 for m in models)
    assert (
        np.log(coarse / fine) / np.log(1.5) == pytest.approx(2 * order, rel=0.15)
        and 0 < fine < 0.06
    )


def test_a_full_tensor_is_a_turned_diagonal_one():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    mesh, tensor = skfem.MeshTet().refined(1), np.diag([1.0, 2, 5])
    turned = fs.Domain.from_mesh(skfem.MeshTet(turn @ mesh.p, mesh.t))
    models = (
        fs.HeatModel(fs.Domain.from_mesh(mesh), tensor),
        fs.HeatModel(turned, turn @ tensor @ turn.T),
    )
    first, second = (quietly(model.eigenpairs, 5).values for model in models)
    assert first == pytest.approx(second, rel=1e-9)


def test_the_brick_by_both_solvers():
    model, times = BRICK.model(), BRICK.data().times
    assert BRICK.sensor_errors(model.measure(BRICK.p, BRICK.q, BRICK.sensors, times)).max() < 2e-3
    field = model.solve(BRICK.p, BRICK.q, times, tolerance=1e-3)
    assert BRICK.sensor_errors(field.measure(BRICK.sensors)).max() < 2e-3


def test_the_can_as_a_cylinder():
    model, sensors = can_in_space()
    assert CAN.sensor_errors(model.measure(CAN.p, CAN.q, sensors, CAN.data().times)).max() < 2e-3


def test_walls_that_drive_and_heat_that_is_kept(tmp_path):
    box = fs.box(1, 0.5, 0.4, h=0.25)
    walls = {"left": fs.Held(30), "right": fs.Convective(2, 12), "*": fs.Insulated()}
    model = fs.HeatModel(box, 4, walls=walls, initial=20)
    sensors = [fs.Sensor((0.5, 0.1, 0.3), "temperature"), (0, 0.2, 0.2), (1, 0.3, 0.2)]
    assert model.measure(0, 0, sensors, [9]).values[0] == pytest.approx([27, 24, -24], rel=1e-5)
    sources = [fs.OnWall("top"), fs.Spot((0.3, 0.2, 0.1), 0.01), lambda x, y, z: z]
    field = fs.HeatModel(box, walls=fs.Insulated()).solve(sources, 1, TIMES)
    assert field.heat == pytest.approx(1.54 * TIMES, rel=1e-8) and field(0.1, 0.1, 0.1).shape == (
        3,
    )
    field.write(tmp_path / "u.xdmf")
    assert field.plot(tmp_path / "u.png").axes


@pytest.mark.parametrize("missing", [["cvxopt"], ["pymetis"], ["cvxopt", "pymetis"]])
def test_the_fallbacks_solve_alike(monkeypatch, missing):
    monkeypatch.setattr(factor, "_DISSECTED", 0)
    read = lambda model: model.flux(1, 1, [(0.5, 0.4, 0)], TIMES).values
    expected = read(model := fs.HeatModel(cube(7)))
    for name in missing:
        monkeypatch.setitem(sys.modules, name, None)
    assert read(fs.HeatModel(cube(7))) == pytest.approx(expected, rel=1e-6)
    assert read(pickle.loads(pickle.dumps(model))) == pytest.approx(expected, rel=1e-6)


def test_bad_input(ball, monkeypatch):
    data = fs.Readings(np.arange(1, 20), [(0, 0, 1)], np.arange(1, 20))
    for words, call in {
        "x, y, z": lambda: ball.flux(1, 1, [(1, 0)], TIMES),
        "domain is a solid": lambda: ball.flux(lambda x, y: x, 1, [(1, 0, 0)], TIMES),
        "Spot's centre": lambda: ball.flux(fs.Spot((0, 0)), 1, [(1, 0, 0)], TIMES),
        "3×3": lambda: fs.HeatModel(ball.domain, np.eye(2)),
        "axisymmetric": lambda: fs.HeatModel(ball.domain, axisymmetric=True),
        "recover_shape is only for plane": lambda: fs.recover_shape(ball, data),
        "flux_zeros is only for plane": lambda: fs.flux_zeros(ball),
        "domain is plane": lambda: fs.recover(fs.DiscModel(), data),
    }.items():
        with pytest.raises((ValueError, TypeError), match=words):
            call()
    monkeypatch.setattr(memory, "available", lambda: 3e8)
    with pytest.raises(MemoryError, match="Coarsen the mesh"):
        fs.HeatModel(ball.domain, order=4)


@pytest.mark.parametrize("order", [3, 4])
def test_flux_anywhere_on_a_graded_mesh(order):
    h = lambda x, y, z: np.minimum(
        0.3, 0.08 + 0.5 * np.sqrt((x - 0.5) ** 2 + (y - 0.5) ** 2 + z**2)
    )
    x, y = np.random.default_rng(0).uniform(0.3, 0.7, (2, 12))
    p = lambda x, y, z: np.sin(np.pi * x) * np.sin(np.pi * y) * np.sin(np.pi * z)
    made = fs.HeatModel(fs.box(1, 1, 1, h=h), order=order).flux(p, 1, np.c_[x, y, 0 * x], [5])
    assert made.values[0] == pytest.approx(-p(x, y, 0.5) / (3 * np.pi), rel=3e-3)


@pytest.mark.parametrize(("depth", "width"), [(0.002, 0.02), (0.2, 0.02), (0.1, 0.08), (0, 0.1)])
def test_a_spot_beside_a_held_wall(depth, width):
    """Far above it, the steady temperature is the mean height at which the power enters."""
    model = fs.HeatModel(cube(3), order=3, walls={(lambda x, y, z: z > 1e-9): fs.Insulated()})
    nodes, weights = np.polynomial.legendre.leggauss(4)
    top = [fs.Sensor((x, y, 1), "temperature") for x in (nodes + 1) / 2 for y in (nodes + 1) / 2]
    steady = model.measure(fs.Spot((0.45, 0.55, depth), width), 1, top, [50]).values[0]
    height = truncnorm.mean(-depth / width, np.inf, depth, width)
    assert steady @ np.outer(weights, weights).ravel() / 4 == pytest.approx(height, rel=5e-3)


def test_the_shift_follows_the_slow_rates():
    rod = fs.box(1, 0.1, 0.1, h=0.1)
    for walls in fs.Insulated(), fs.Convective(0.01), {"left": fs.Held(), "*": fs.Insulated()}:
        model = fs.HeatModel(rod, walls=walls)
        assert 4 < model._physics.system.shift / np.pi**2 < 40
    assert fs.HeatModel(rod)._physics.system.shift > 2 * (10 * np.pi) ** 2
