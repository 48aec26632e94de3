import numpy as np
import pygmsh
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special
from skfem.helpers import dot, grad

import fem_source as fs
from examples.problems import (
    E1,
    E2,
    E3,
    ELLIPSE,
    FRACTIONAL,
    LINEAR,
    disc_model,
    on_circle,
    relative_error,
)
from fem_source._forward.fem import factor
from tests.helpers import SQUARE, TIMES, rate

J0 = special.jn_zeros(0, 1)[0]
first_mode = lambda x, y: special.j0(J0 * np.hypot(x, y))
SLOPE = -J0 * special.j1(J0)


def error(problem, model, p=None):
    flux = model.flux(p or problem.p, problem.q, problem.sensors, problem.data().times)
    return problem.flux_error(flux)


@pytest.mark.parametrize("problem", [E1, LINEAR, ELLIPSE, FRACTIONAL, E2, E3], ids=lambda p: p.name)
def test_reference_tables_on_the_default_mesh(problem):
    assert error(problem, problem.model()) < 1e-4


@pytest.mark.parametrize("problem", [E1, LINEAR, ELLIPSE], ids=lambda p: p.name)
def test_reference_tables_on_a_finer_mesh(problem):
    assert error(problem, problem.model(0.03)) < 1e-5


@pytest.mark.parametrize("problem", [E1, LINEAR, E3], ids=lambda p: p.name)
def test_bessel_series_against_the_tables(problem):
    assert error(problem, fs.DiscModel()) < 1e-8


def test_an_indicator_given_as_a_plain_function(disc):
    for model in disc, fs.DiscModel():
        assert error(E3, model, lambda x, y: E3.p(x, y) > 0) < 3e-4


@pytest.mark.parametrize(
    ("order", "sizes", "least"), [(1, [0.1, 0.05, 0.025], 1.3), (2, [0.2, 0.1, 0.05], 3)]
)
def test_rate_in_h(order, sizes, least):
    assert rate(sizes, [error(LINEAR, disc_model(h, order=order)) for h in sizes]) > least


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_assembly_agrees_with_scikit_fem_forms(order):
    mesh = skfem.MeshTri.init_circle(1)
    space = fs.HeatModel(fs.Domain.from_mesh(mesh), order=order)._physics.space
    basis = skfem.Basis(mesh, getattr(skfem, f"ElementTriP{order}")(), intorder=8)
    tensor = np.array([[2, 0.5], [0.5, 1]])

    def form(u, v, w):
        return dot(np.tensordot(tensor, grad(u), 1), grad(v)) * (2 + w.x[0]) + 3 * u * v

    entries = tuple(entry * (2 + space.points[0]) for entry in (2, 0.5, 1))
    ours = space.assemble(space.stiffness_blocks(entries) + space.mass_blocks(3.0))
    assert abs(ours - skfem.BilinearForm(form).assemble(basis)).max() < 1e-9


def test_two_concentric_materials():
    """With p an eigenfunction, known from Bessel functions, the flux is a single exponential."""
    inner, radius = 100, 0.5

    def outside(k, r, order=0):
        return special.jv(order, k * r) * special.y0(k) - special.yv(order, k * r) * special.j0(k)

    def mismatch(k):
        z = k * radius / inner**0.5
        return inner**0.5 * special.j1(z) * outside(k, radius) - special.j0(z) * outside(
            k, radius, 1
        )

    k = optimize.brentq(mismatch, 2, 3.2)

    def p(x, y):
        r = np.hypot(x, y)
        core = special.j0(k * r / 10) * outside(k, radius) / special.j0(k * radius / 10)
        return np.where(r < radius, core, outside(k, np.maximum(r, radius)))

    with pygmsh.geo.Geometry() as geometry:
        core = geometry.add_circle([0, 0], radius, mesh_size=0.06)
        shell = geometry.add_circle([0, 0], 1, mesh_size=0.06, holes=[core.curve_loop])
        geometry.add_physical(core.plane_surface, "core")
        geometry.add_physical(shell.plane_surface, "shell")
        domain = fs.Domain.from_mesh(geometry.generate_mesh(dim=2, order=2))
    flux = fs.HeatModel(domain, {"core": inner, "shell": 1}).flux(p, 1, on_circle(1), TIMES)
    exact = -k * outside(k, 1, 1) * -np.expm1(-(k**2) * TIMES) / k**2
    assert relative_error(flux.values[:, 0], exact) < 1e-4


def test_the_flux_jumps_where_an_interface_meets_the_boundary():
    """With a, ρ and p all in proportion across y = 1/2, u = sin πx sin πy (1 − e^(−λt)) / λ."""
    a = lambda x, y: np.where(y < 0.5, 1.0, 20.0)
    model = fs.HeatModel(fs.Domain.from_mesh(skfem.MeshTri().refined(5)), a, capacity=a)
    p = lambda x, y: a(x, y) * np.sin(np.pi * x) * np.sin(np.pi * y)
    y = np.array([0.47, 0.53])
    flux = model.flux(p, 1, np.column_stack([0 * y, y]), [5]).values[0]
    assert flux == pytest.approx(-a(0, y) * np.sin(np.pi * y) / (2 * np.pi), rel=2e-3)


def test_a_constant_tensor_is_a_stretched_disc():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    stretch = turn @ np.diag([1.5, 0.7])
    domain = fs.smooth_domain(on_circle(*np.linspace(0, 2 * np.pi, 97)) @ stretch.T)
    p = lambda x, y: 1 + np.tensordot(np.linalg.inv(stretch)[0], [x, y], 1)
    lengths = np.linalg.norm(LINEAR.sensors @ np.linalg.inv(stretch), axis=1)
    tensor = stretch @ stretch.T
    for conductivity in tensor, lambda x, y: np.multiply.outer(tensor, 1 + 0 * x):
        flux = fs.HeatModel(domain, conductivity).flux(
            p, LINEAR.q, LINEAR.sensors @ stretch.T, TIMES
        )
        assert LINEAR.flux_error(flux.values * lengths) < 1e-4


@pytest.mark.parametrize(("scale", "offset"), [(1e-4, 0), (1e4, 0), (1, 2e6)])
def test_units_and_origin_do_not_matter(scale, offset):
    circle = offset + scale * on_circle(*np.linspace(0, 2 * np.pi, 97))
    model = fs.HeatModel(fs.smooth_domain(circle))
    assert model.eigenpairs(1).values[0] * scale**2 == pytest.approx(J0**2, rel=1e-5)
    p, q = (
        lambda x, y: 1 + (x - offset) / scale,
        fs.Steps(LINEAR.q.starts * scale**2, LINEAR.q.levels),
    )
    sensors, times = offset + scale * LINEAR.sensors, TIMES * scale**2
    assert LINEAR.flux_error(model.flux(p, q, sensors, times).values / scale) < 2e-5
    assert LINEAR.flux_error(model.solve(p, q, times).flux(sensors).values / scale) < 2e-4


@pytest.mark.parametrize(
    "q",
    [np.sqrt, lambda t: np.sin(30 * t), lambda t: 1 if t < 0.4321 else -2],
    ids=["root", "wave", "jump"],
)
def test_any_callable_history_at_uneven_times(disc, q):
    times = np.array([0, 0.013, 0.2, 0.45, 1])
    relaxed = lambda t: integrate.quad(
        lambda s: q(s) * np.exp(-(J0**2) * (t - s)), 0, t, points=[0.4321 * (t > 0.4321)]
    )[0]
    exact = SLOPE * np.array([relaxed(t) for t in times])
    for model in disc, fs.DiscModel():
        assert relative_error(model.flux(first_mode, q, [(0, 1)], times).values[:, 0], exact) < 1e-4


def test_half_order_against_the_error_function():
    exact = SLOPE / J0**2 * (1 - special.erfcx(J0**2 * np.sqrt(TIMES)))
    for model, tolerance in (fs.DiscModel(alpha=0.5), 1e-7), (disc_model(alpha=0.5), 1e-5):
        assert (
            relative_error(model.flux(first_mode, 1, [(1, 0)], TIMES).values[:, 0], exact)
            < tolerance
        )


def test_one_factorisation_serves_every_source(monkeypatch):
    calls, splu = [], factor.splu
    monkeypatch.setattr(factor, "splu", lambda *a, **k: calls.append(1) or splu(*a, **k))
    model = disc_model(0.2)
    first = model.flux(LINEAR.p, LINEAR.q, E1.sensors, TIMES)
    model.flux(E1.p, np.cos, E2.sensors, TIMES / 100)
    model.flux(E1.p, 1, E1.sensors, TIMES / 100)
    assert len(calls) == 1
    assert np.array_equal(first.values, model.flux(LINEAR.p, LINEAR.q, E1.sensors, TIMES).values)


@given(
    st.lists(st.floats(0, 0.9), min_size=1, max_size=5, unique=True),
    st.floats(0, 2),
    st.floats(0.1, 9),
)
def test_flux_is_causal_linear_and_time_invariant(coarse, starts, delay, factor):
    starts = np.unique(np.round(starts, 2)) + 0.004
    levels = 1 + np.arange(len(starts)) % 2
    flux = lambda q, times: coarse.flux(ELLIPSE.p, q, ELLIPSE.sensors, times).values
    base = flux(fs.Steps(starts, levels), TIMES)
    assert not base[starts[0] > TIMES].any()
    later = flux(fs.Steps(starts + delay, factor * levels), TIMES + delay)
    assert relative_error(later, factor * base) < 1e-5


def test_sensors_snap_from_rounding_and_from_a_polygons_curve(disc):
    exact = disc.flux(1, 1, on_circle(0.8), [1]).values
    assert disc.flux(1, 1, on_circle(0.8).round(3), [1]).values == pytest.approx(exact, rel=1e-5)
    faceted = fs.HeatModel(fs.Domain.from_mesh(skfem.MeshTri.init_circle(3)))
    assert faceted.flux(1, 1, on_circle(np.pi / 32), [1]).values == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conductivity": 0}, "conductivity must be positive"),
        ({"conductivity": lambda x, y: x}, r"conductivity must be positive.*at \(-"),
        ({"conductivity": [[1, 2], [2, 1]]}, "positive definite"),
        ({"conductivity": [[1, 0.1], [0.2, 1]]}, "symmetric"),
        ({"conductivity": {"steel": 1}}, "no region 'steel'"),
        ({"capacity": -1}, "capacity must be positive"),
        ({"reaction": -0.1}, "reaction must be zero or positive"),
        ({"reaction": lambda x, y: np.where(x > 0, np.nan, 1)}, "NaN"),
        ({"order": 5}, "from 1 to 4"),
        ({"alpha": 1.5}, r"\(0, 1\]"),
    ],
)
def test_bad_models(coarse, options, message):
    with pytest.raises(ValueError, match=message):
        fs.HeatModel(coarse.domain, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.flux(1, 1, [(0.9, 0)], TIMES), r"0\.1 away from the boundary"),
        (lambda m: m.flux(1, 1, [(1, 0, 0)], TIMES), "domain is plane"),
        (lambda m: m.flux(1, 1, [(1, 0)], [1, 3, 2]), "strictly increasing"),
        (lambda m: m.flux(1, 1, [(1, 0)], [-1, 2]), "negative"),
        (lambda m: m.flux(lambda x, y: [1, 2], 1, [(1, 0)], TIMES), "one value for each point"),
        (lambda m: m.flux(1, lambda t: t * np.nan, [(1, 0)], TIMES), "NaN"),
        (lambda m: fs.Steps([0, 1], [1]), "one finite level for each start"),
        (lambda m: fs.FluxData([1, 2, 3], [(1, 0), (0, 1)], np.ones((2, 3))), "Transpose"),
    ],
)
def test_bad_calls(disc, call, message):
    for model in disc, fs.DiscModel():
        with pytest.raises(ValueError, match=message):
            call(model)


def test_a_sensor_on_a_corner_warns():
    with pytest.warns(fs.TrustWarning, match="corner"):
        fs.HeatModel(fs.polygon(SQUARE, h=0.2)).flux(1, 1, [(1, 1)], [1])


def test_noise_is_the_papers_and_seeded():
    data = E1.data()
    ratios = data.with_noise(0.05, 3).values / data.values - 1
    assert 0.048 < abs(ratios).max() <= 0.05
    assert ratios.std() == pytest.approx(0.05 / np.sqrt(3), rel=0.1)
    assert np.array_equal(data.with_noise(0.05, 3).values, data.with_noise(0.05, 3).values)
