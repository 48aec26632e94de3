"""What a user reads of a result: one screen of text, the HTML page, and a notebook's form."""

import base64
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fem_source as fs
from fem_source._base.numbers import distinct
from fem_source._inverse.result.sources import whole_of
from tests.helpers import quietly

HOSTILE = '<script>alert("x")</script> & <b>'
DATA = Path(__file__).parents[1] / "data"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


def bar(cooling=12, **mesh):
    walls = fs.Convective(cooling)
    return fs.HeatModel(fs.rod(0.2, 0.02, **mesh), 200, capacity=2.4e6, walls=walls, initial=20)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """From a table with units and odd names, on a rod whose h is three times the stated one."""
    sensors = [fs.Sensor(x, "temperature", name) for x, name in [(0.03, HOSTILE), (0.17, "far")]]
    heater, times = fs.Spot(0.05), np.arange(10, 1801, 15)
    exact = bar(36, h=0.003).measure(heater, fs.Steps([100, 700], [8, 0]), sensors, times)
    rows = np.column_stack([times, exact.with_noise(0, absolute=0.02).values])
    path = tmp_path_factory.mktemp("log") / "log.csv"
    np.savetxt(
        path, rows, "%.3f", ",", header="time [s],a [°C],b [°C]", comments="", encoding="utf8"
    )
    data = fs.read_table(path, sensors, columns=[2, 3])
    return quietly(fs.recover_histories, bar(), data, {HOSTILE: heater, "idle": fs.Spot(0.15)})


def test_the_text_has_warnings_first_with_units_and_leaves_the_rest_to_the_rig(found):
    text, rig = str(found), str(found.rig)
    assert text.startswith("WARNING") and text.index("not 12") < text.index("recovered from")
    assert "from time, s" in text and "°C in temperature" in text
    assert len(text.splitlines()) <= 40
    assert "gain of far" in rig and "gain of far" not in text.split("costliest")[0]
    assert found.rig.stated["gain of far"] == 1


def test_hundreds_of_steps_and_dozens_of_sources_fit_one_screen(found):
    none = dict.fromkeys(["start_intervals", "level_intervals", "power_intervals"])
    busy = replace(found[0], q=fs.Steps(np.arange(300), np.arange(300) % 2), **none)
    lines = str(busy).splitlines()
    assert len(lines) <= 40 and any("more ..." in line for line in lines)
    assert any(line.split()[:2] == ["300", "299"] for line in lines)
    many = fs.Sources(tuple(replace(busy, name=f"chip {k}") for k in range(20)), whole_of(found))
    assert len(str(many).splitlines()) <= 40 and "chip 19" in str(many)


@given(st.floats(0, 1e9), st.lists(st.floats(1e-3, 1e4), min_size=1, max_size=6), st.floats(0, 1e4))
def test_times_stay_distinct_when_rounded(first, gaps, doubt):
    times = first + np.cumsum([0, *gaps])
    for intervals in None, np.column_stack([times - doubt, times + doubt]):
        shown = [float(text.split()[0]) for text in distinct(times, intervals)]
        assert (np.diff(shown) > 0).all()


def test_the_page_holds_everything_and_needs_nothing(found, tmp_path):
    found.report(tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    expected = [*found.warnings, found.data.account, found.alternatives[0].name, "gain of far"]
    assert [text for text in [*expected, HOSTILE] if text not in page.text] == []
    assert not page.tags & {"script", "link", "a"}
    (image,) = page.links
    assert base64.b64decode(image.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    with pytest.raises(ValueError, match=r"must end in \.html"):
        found.report(tmp_path / "page.pdf")


def test_a_notebook_shows_a_short_form(found):
    for each in found, found[0]:
        page = Page(each._repr_html_())
        assert found.warnings[0] in page.text and "total power" in page.text
        assert not page.tags & {"script", "img", "style"}


def test_a_saved_folder_has_the_page_and_loads_to_the_same_text(found, tmp_path):
    for _ in range(2):
        found.save(tmp_path)
    loaded = fs.load_result(tmp_path)
    assert (str(loaded), str(loaded.rig)) == (str(found), str(found.rig))
    assert "Rivals" in Page((tmp_path / "report.html").read_text(encoding="utf-8")).text


def test_a_users_own_page_in_the_folder_is_kept(found, tmp_path):
    (tmp_path / "report.html").write_text("<p>mine</p>")
    with pytest.warns(fs.TrustWarning, match="so it was kept"):
        found.save(tmp_path)
    assert (tmp_path / "report.html").read_text() == "<p>mine</p>"
    assert fs.load_result(tmp_path).energy == pytest.approx(found.energy)


@pytest.mark.parametrize(
    "summary", sorted(DATA.glob("result_v*/**/summary.json")), ids=lambda path: path.parent.name
)
def test_what_any_release_saved_has_a_page(summary, tmp_path):
    result = fs.load_result(summary.parent)
    result.report(tmp_path / "page.html")
    assert "recovered from" in Page((tmp_path / "page.html").read_text(encoding="utf-8")).text


def test_verbose_prints_the_rest(run):
    short, full = (run(f"demo --out answer {flag}")[1] for flag in ("", "--verbose"))
    for part in "Read from", "log odds", "converged":
        assert part in full and part not in short
