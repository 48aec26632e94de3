"""What wells can see, and where to put them."""

import numpy as np
import pytest

import fem_source as fs

SITE = fs.TransportModel(fs.rectangle(200, 100, h=5), (1, 0), (3, 0.3), 0.3, 5)


def yard(x, y):
    return (x > 20) & (x < 70) & (y > 25) & (y < 75)


def share_found(wells):
    """By simulating leaks at random places in the yard."""
    leaks = np.random.default_rng(0).uniform([20, 25], [70, 75], (30, 2))
    peaks = [SITE.measure(fs.Spot(at, 2), 1, wells, [400]).values.max() for at in leaks]
    return np.mean(np.array(peaks) > 2e-3)


def test_placed_wells_find_more_leaks_than_a_row_along_the_flow():
    placed, row = fs.place_sensors(SITE, 2, within=yard), [(90, 50), (150, 50)]
    assert all(well.kind == "concentration" and well.at[0] > 70 for well in placed)
    assert share_found(placed) > 0.95 > 0.85 > share_found(row)
    reports = [fs.check_sensors(SITE, wells, within=yard) for wells in (placed, row)]
    assert [r.coverage for r in reports] == pytest.approx(
        [share_found(placed), share_found(row)], abs=0.2
    )


def test_nothing_downstream_or_aside_is_seen(tmp_path):
    report = fs.check_sensors(SITE, [(100, 50), (130, 50)])
    counts = report.wells_seeing([40, 122, 170, 40], [50, 50, 50, 95])
    assert counts == pytest.approx([2, 1, 0, 0], abs=0.1)
    assert report.double_coverage < report.coverage < report.next_coverage
    assert "downstream of them all" in " ".join(str(report).split())
    assert "flow" in [text.get_text() for text in report.plot(tmp_path / "a.png").legends[0].texts]


def test_limits_on_where_they_go():
    fence = lambda x, y: x < 100
    wells = fs.place_sensors(SITE, 4, within=yard, where=fence, spacing=15, installed=[(80, 50)])
    points = np.array([well.at for well in wells])
    assert wells[0].at == (80, 50) and (points[:, 0] < 100).all()
    assert min(np.linalg.norm(a - b) for i, a in enumerate(points) for b in points[:i]) >= 15
    with pytest.raises(ValueError, match="self-adjoint"):
        fs.place_sensors(SITE, 2, criterion="visibility")
    with pytest.raises(ValueError, match="No place is left"):
        fs.place_sensors(SITE, 2, where=lambda x, y: x < -5)
