import numpy as np
import pytest
import skfem
from scipy import special

import fem_source as fs
from examples.problems import disc_model, ellipse_model, on_circle, relative_error
from fem_source._forward.fem import eigensolver as eigen
from tests.helpers import L_SHAPE, SQUARE, quietly, rate

DRUM = [2.5379439998, 3.6555097135, 5.1755593562, 6.5375574438, 7.2480778626, 9.2092949984]
DRUMS = (
    [(1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1), (-1, -1), (1, -1)],
    [(1, -3), (1, -1), (3, -1), (1, 1), (-1, 1), (-1, 3), (-3, 3), (-3, 1)],
)
BESSEL = np.sort([z**2 for m in range(-12, 13) for z in special.jn_zeros(abs(m), 5)])
ON_SQUARE = np.sort([np.pi**2 * (i * i + j * j) for i in range(1, 12) for j in range(1, 12)])


@pytest.mark.parametrize(
    ("model", "values", "tolerance"),
    [
        (disc_model, BESSEL[:20], 1e-4),
        (fs.DiscModel, BESSEL[:50], 1e-13),
        (lambda: fs.DiscModel(2), BESSEL[:5] / 4, 1e-13),
        (
            ellipse_model,
            [8.2565959146, 14.0066016346, 21.3614034374, 22.2144292173, 29.8875147395]
            + [32.9488417567, 40.5770096218, 42.3514110160, 46.2203986309, 53.5083163886],
            1e-4,
        ),
        (lambda: fs.HeatModel(fs.ellipse(2, 1)), [3.5667266029, 6.2754306202, 10.0284016205], 1e-4),
        (
            lambda: fs.HeatModel(fs.annulus(1, 2)),
            [9.7533221248, *np.repeat([10.2181133447, 11.6071136068, 13.9044719842], 2)],
            1e-4,
        ),
        (
            lambda: fs.HeatModel(fs.polygon(L_SHAPE)),
            [9.6397238440, 15.1972519265, 19.7392088022, 29.5214811141, 31.9126359571],
            1e-3,
        ),
        (lambda: fs.HeatModel(fs.polygon(DRUMS[0])), DRUM, 1e-3),
        (lambda: fs.HeatModel(fs.polygon(DRUMS[1])), DRUM, 1e-3),
    ],
)
def test_known_eigenvalues(model, values, tolerance):
    assert model().eigenpairs(len(values)).values == pytest.approx(values, rel=tolerance)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_rates_in_h_and_the_error_estimate(order):
    sizes, errors, function_errors = np.array([0.16, 0.08]) / (2 if order == 1 else 1), [], []
    x, y = np.random.default_rng(0).random((2, 300))
    for h in sizes:
        pairs = quietly(fs.HeatModel(fs.polygon(SQUARE, h=h), order=order).eigenpairs, 4)
        errors.append(pairs.values[3] / ON_SQUARE[3] - 1)
        exact = 2 * np.sin(np.pi * x) * np.sin(np.pi * y)
        function_errors.append(np.std(abs(pairs.functions[0](x, y)) - exact))
        assert 0.4 < errors[-1] / pairs.errors[3] < 2.5
    assert rate(sizes, errors) > 2 * order * 0.85
    assert rate(sizes, function_errors) > (order + 1) * 0.85


def test_eigenfunction_flux_on_the_disc(disc):
    points = on_circle(*np.linspace(0, 6, 9))
    for model in disc, fs.DiscModel():
        flux = model.eigenpairs(3).flux(points)
        assert relative_error(abs(flux[:, 0]), np.sqrt(BESSEL[0] / np.pi)) < 1e-5
        assert relative_error(np.hypot(*flux[:, 1:].T), np.sqrt(2 * BESSEL[1] / np.pi)) < 1e-5


@pytest.mark.parametrize("n", [2, 31, 32, 40, 41])
def test_no_member_of_a_repeated_group_is_missed(n):
    symmetric = fs.Domain.from_mesh(skfem.MeshTri.init_symmetric().refined(3))
    values = fs.HeatModel(symmetric, order=4).eigenpairs(n).values
    assert values == pytest.approx(ON_SQUARE[:n], rel=1e-3)


def test_a_mode_that_lanczos_skips_is_found(monkeypatch):
    calls, eigsh = [], eigen.eigsh

    def forgetful(matrix, count, *arguments, **options):
        first = not calls
        calls.append(count)
        values, vectors = eigsh(matrix, count + first, *arguments, **options)
        keep = np.delete(np.argsort(values), [2] * first)
        return values[keep], vectors[:, keep]

    monkeypatch.setattr(eigen, "eigsh", forgetful)
    assert disc_model(0.1).eigenpairs(6).values == pytest.approx(BESSEL[:6], rel=1e-3)


def test_every_run_gives_the_same_functions():
    first, second = (disc_model(0.1).eigenpairs(6) for _ in range(2))
    assert np.array_equal(first.values, second.values)
    assert np.array_equal(first(0.3, 0.2), second(0.3, 0.2))


def test_rough_modes_of_a_large_mesh():
    model = disc_model(0.026)
    assert model._physics.rough_modes(30).values == pytest.approx(BESSEL[:40], rel=1e-3)
    assert list(model._physics._spectra._items) == ["rough"]


def test_rough_modes_of_a_thin_ring():
    values = fs.HeatModel(fs.annulus(0.95, 1))._physics.rough_modes(30).values
    orders = (np.arange(40) + 1) // 2
    assert values == pytest.approx((np.pi / 0.05) ** 2 + (orders**2 - 0.25) / 0.975**2, rel=1e-3)


def test_a_coarse_mesh_warns_and_a_tiny_one_refuses():
    with pytest.warns(fs.TrustWarning, match="too coarse for 40 modes"):
        disc_model(0.3).eigenpairs(40)
    with pytest.raises(ValueError, match="too few for 30 modes"):
        fs.HeatModel(fs.Domain.from_mesh(skfem.MeshTri().refined(1))).eigenpairs(30)
