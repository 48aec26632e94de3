import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_source as fs

LOGGERS = Path(__file__).parents[1] / "data/loggers"
TWO = [(1, 0), (0, 1)]


@pytest.mark.parametrize("path", sorted(LOGGERS.iterdir()), ids=lambda path: path.name)
def test_six_layouts_of_one_record(path):
    table = np.loadtxt(LOGGERS / "clean.csv", delimiter=",", skiprows=1)
    if path.name == "toa5.dat":
        table[7, 2] = np.nan
    data = fs.read_flux(path, TWO, sign="outward")
    np.testing.assert_array_equal(data.times, table[:, 0])
    np.testing.assert_array_equal(data.values, -table[:, 1:])
    names = [3, 2] if path.name == "comsol.txt" else ["EAST", "north"]
    np.testing.assert_array_equal(fs.read_flux(path, TWO, columns=names).values, table[:, :0:-1])


CLOCKS = {
    "t": str,
    "Zeit [ms]": lambda s: str(1000 * s),
    "ELAPSED": lambda s: str(datetime.timedelta(seconds=s)),
    "Timestamp": lambda s: str(datetime.datetime(2024, 12, 31, 23, 50) + datetime.timedelta(0, s)),
    "date": lambda s: (
        f"{datetime.datetime(2024, 2, 28, 23) + datetime.timedelta(0, s):%d/%m/%Y %I:%M:%S %p}"
    ),
}


@settings(max_examples=300)
@given(
    rows=st.lists(
        st.tuples(st.integers(1, 900), st.floats(-900, 900), st.none() | st.floats(-9, 9)),
        min_size=1,
        max_size=8,
    ),
    delimiter=st.sampled_from([",", ";", "\t", "   ", ", "]),
    comma=st.booleans(),
    clock=st.sampled_from(list(CLOCKS)),
    top=st.sampled_from([[], ["Prüfstand 2", ""], ["# rig: a, b; c", "% 1 2 3"]]),
    header=st.sampled_from([0, 1, 2]),
    absent=st.sampled_from(["", "NaN", "NAN", "#N/A", "-9999"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_layout_gives_the_same_data(
    read, rows, delimiter, comma, clock, top, header, absent, encoding, newline
):
    rows = [(0, 0.5, 0.25), *rows]
    times = np.cumsum([row[0] for row in rows]).tolist()
    clock = "t" if header == 0 and clock == "Zeit [ms]" else clock
    mark = "," if comma and "," not in delimiter else "."
    absent = absent or ("NaN" if delimiter == "   " else "")
    show = lambda value: absent if value is None else repr(value).replace(".", mark)
    heads = [[clock, "Süd", "ost"], ["-", "W/m²", "W/m²"]][:header]
    cells = [[CLOCKS[clock](t), show(a), show(b)] for t, (_, a, b) in zip(times, rows)]
    text = newline.join(top + [delimiter.join(row) for row in heads + cells]) + newline
    data = read(text.encode(encoding), missing=-9999)
    np.testing.assert_allclose(data.times, times, rtol=1e-15)
    np.testing.assert_array_equal(data.values, np.array([row[1:] for row in rows], dtype=float))


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        ("t;a;b\nmin;W/m2;W/m2\n0;1;2\n1,5;3;4\n", {}, [0, 90]),
        ("a,b,Time/h\n1,2,0\n3,4,0.5\n", {}, [0, 1800]),
        (",t,a,b\n0,0,1,2\n1,7,3,4\n", {}, [0, 7]),
        ("# t a b\n0 1 2\n7 3 4\n", {}, [0, 7]),
        ("Time (min) a b\n0 1 2\n7 3 4\n", {}, [0, 420]),
        ('t,a,b\n"0,0","1,0",2\n"0,5",3,4\n', {}, [0, 0.5]),
        ("t\ta\tb\n0\t1\t2\n1.200,5\t3\t4\n", {}, [0, 1200.5]),
        ("t,a,b\n0,1,2\n# paused\nt,a,b\n,,\n7,3,4\n", {}, [0, 7]),
        ("Date;Time;a;b\n01.02.2024;23:59:59;1;2\n02.02.2024;00:00:01,5;3;4\n", {}, [0, 2.5]),
        ("t,a,b\n2024-03-31T01:59:00+01:00,1,2\n2024-03-31T03:00:00+02:00,3,4\n", {}, [0, 60]),
        ("t,a,b\n14 Mar 2025 10:00:00,1,2\n15 Mar 2025 10:00:00,3,4\n", {}, [0, 86400]),
        (
            "t,a,b\n2024-01-01 10:00:00,1,2\n2024-01-01 10:01:00,3,4\n",
            {"start": datetime.datetime(2024, 1, 1, 9, 59)},
            [60, 120],
        ),
        ("t,a,b\n23:59:30,1,2\n00:00:30,3,4\n", {"start": "23:59:00"}, [30, 90]),
        (
            "время (мин),север,восток\n0,1,2\n7,3,4\n".encode("cp1251"),
            {"time_unit": "min", "columns": ["север", "восток"]},
            [0, 420],
        ),
    ],
)
def test_particular_layouts(read, content, options, times):
    data = read(content, **options)
    assert data.times.tolist() == times and data.values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("content", "message", "options", "last_time"),
    [
        (
            "t,a,b\n01/02/2024 23:00,1,2\n02/02/2024 01:00,3,4\n",
            "line 3.*dayfirst=",
            {"dayfirst": True},
            7200,
        ),
        ("t,a,b,c\n0,1,2,9\n7,3,4,9\n", "line 1.*3 column.*columns=", {"columns": ["a", "b"]}, 7),
        ("t,a,b\n7,3,4\n0,1,2\n", "line 3.*backwards.*sort=True", {"sort": True}, 7),
        ("t,a,b\n0,1,2\n0,2,4\n1,3,4\n", "line 3.*repeats.*interval=", {"interval": 0.5}, 1),
        ("t,a,b\n23:59:59,1,2\n00:00:06,3,4\n", "line 3.*midnight", {"start": "23:59:59"}, 7),
        ("time,a,b,Zeit\n0,1,2,0\n1,1,2,9\n2,3,4,18\n", "'time' or 'Zeit'", {"time": 4}, 18),
        ("1,0,1,2\n2,5,1,2\n3,7,3,4\n", "column 1 or 2.*time=", {"time": 2, "columns": [3, 4]}, 7),
        ("time,a,b\n,1,2\n,3,4\n", "no times.*interval=", {"interval": 7}, 7),
        ("t\ta\tb\n0\t1\t2\n1,200\t3\t4\n", "line 3.*thousands.*decimal=", {"decimal": "."}, 1200),
        ("t,a,b\n00:00,1,2\n01:30,3,4\n", "line 2.*time_unit=", {"time_unit": "min"}, 90),
        ("t (ticks),a,b\n0,1,2\n7,3,4\n", "'ticks'.*time_unit=", {"time_unit": "ms"}, 0.007),
        ("t,a,b\n0,1,2\n1,OVER,2\n7,3,4\n", "line 3.*missing='OVER'", {"missing": "over"}, 7),
        ("2,100\nt,a,b\n0,1,2\n7,3,4\n", "line 2.*skip_rows=2", {"skip_rows": 1}, 7),
        (
            "t,a,b\n14:00:00,1,2\n14:00:01,1,2\n14:00:07,3,4\n",
            "line 2.*start=",
            {"start": "14:00:00"},
            7,
        ),
        (
            "t,a,b\n1700000000,1,2\n1700000001,1,2\n1700000007,3,4\n",
            "line 2.*start=",
            {"start": 1.7e9},
            7,
        ),
    ],
)
def test_ambiguity_names_the_line_and_the_option(read, content, message, options, last_time):
    with pytest.raises(ValueError, match=message):
        read(content)
    data = read(content, **options)
    assert data.times[-1] == pytest.approx(last_time) and data.values[-1].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row holds"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text table"),
        ("t,a,b\n0,1,2\n6O,1,2\n9,3,4\n", "line 3: '6O'"),
        ("t,a,b\n0,1,2\n,1,2\n9,3,4\n", "line 3 has no time"),
        ("t,a,b\n0,1,2\n4,1,2\n#REF!,1,2\n8,1,2\n9,3,4\n", "line 4 has no readable time"),
        ("t,a,b\n0,1,2\nrestarted\n9,3,4\n", "line 3 has no readable time"),
        ("t,a,b\n0,1,2\n1,1,2\n5,1,5,2\n9,3,4\n", "line 4 has 4 cells"),
        ("t a b\n0 1 2\n5 1\n9 3 4\n", "line 3 has 2 cells"),
        ('t,a,b\n0,1,2\n5,"1,2\n9,3,4\n', "line 3 has an unclosed quote"),
        ("t;a;b\n0;1,5;2\n5;1;2.5\n", "decimal point"),
        ("t,a,b\n0,1,2\n5,inf,2\n", "line 3: 'inf'"),
        ("t,a,b\n2024-02-28 10:00,1,2\n2024-02-30 10:00,1,2\n", "line 3.*not a valid date"),
    ],
)
def test_broken_tables_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,a,b\n0,1,2\n5,3,4\nmean,2,3\n", "line 4"),
        ("t,a,b\n#DIV/0!,1,2\n5,3,4\n6,3,4\n", "Line 2"),
        ("t,a,b\nO,1,2\n5,3,4\n6,3,4\n", "Line 2"),
        ("t,a,b\n0,1,2\n5,3,4\n6,3", "line 4"),
        ("t,a,b\n0,1,2\n5,-9999,4\n", "missing=-9999"),
        ("t,a [kW/m2],b [W/m2]\n0,1,2\n5,3,4\n", "kW/m²"),
        ("t,a,b\n0,1,\n5,3,\n", "'b' holds no readings"),
    ],
)
def test_nothing_is_dropped_silently(read, content, message):
    with pytest.warns(fs.TrustWarning, match=message):
        read(content)


def test_a_gap_in_aligned_columns(read):
    data = read("t     a     b\n0     1.5   2\n5           4\n10    3     6\n")
    np.testing.assert_array_equal(data.values, [[1.5, 2], [np.nan, 4], [3, 6]])


def test_workbooks(tmp_path):
    book, start = openpyxl.Workbook(), datetime.datetime(2025, 3, 14, 23, 59)
    book.active.append(["Notes"])
    sheet = book.create_sheet("run 1")
    for row in (
        ["Rig"],
        [],
        ["Time", "a", "b"],
        [start, 1.5, "#N/A"],
        [start + datetime.timedelta(0, 60), None, 4],
    ):
        sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    data = fs.read_flux(path, TWO)
    assert data.times.tolist() == [0, 60]
    np.testing.assert_array_equal(data.values, [[1.5, np.nan], [np.nan, 4]])

    sheet = book.create_sheet("run 2")
    for hours in 0, 25:
        sheet.append([datetime.timedelta(hours=hours), 1, 2])
    book.save(path)
    with pytest.raises(ValueError, match="2 sheets.*sheet="):
        fs.read_flux(path, TWO)
    assert fs.read_flux(path, TWO, sheet="Run 2").times.tolist() == [0, 90000]
    with pytest.raises(ValueError, match="over the limit"):  # judged unpacked
        fs.read_flux(path, TWO, max_bytes=path.stat().st_size + 1)


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(251_000_000)
    with pytest.raises(ValueError, match="limit of 250,000,000.*max_bytes="):
        fs.read_flux(tmp_path / "huge.csv", TWO)


@given(
    st.lists(st.floats(allow_infinity=False), min_size=4, max_size=4),
    st.sampled_from(["normal", "outward"]),
)
def test_writing_keeps_every_digit(tmp_path_factory, values, sign):
    data = fs.FluxData([1e-9, 1 / 3, 2], TWO, np.reshape([1e30, 1e30, *values], (3, 2)))
    data.write(path := tmp_path_factory.getbasetemp() / "written.csv", sign=sign)
    again = fs.read_flux(path, TWO, sign)
    np.testing.assert_array_equal(again.times, data.times)
    np.testing.assert_array_equal(again.values, data.values)
