"""Tables in layouts that invite a wrong reading."""

import datetime
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import fem_source as fs
from fem_source._base import memory
from tests.files.test_tables import TWO
from tests.helpers import quietly

FAULTS = Path(__file__).parents[1] / "data/faults"
NAMED, RISING = {"columns": ["north", "east"]}, [[1.5, 2.5], [2.5, 3.5], [3.5, 4.5], [4.5, 5.5]]


@pytest.mark.parametrize(
    ("name", "options", "times", "values"),
    [
        ("milliseconds_taken_as_sensor.csv", {}, [0, 1, 2], RISING[:3]),
        ("year_first_two_digit_dots.csv", {}, [0, 1800, 3600, 5400], RISING),
        ("fluent_step_taken_as_time.out", {"columns": [2, 3]}, [0, 0.25, 0.5, 0.75], None),
        ("fluent_step_taken_as_time.out", {}, [0, 0.25, 0.5, 0.75], None),
        ("T_plate_before_time.csv", {}, [0, 10, 20], RISING[:3]),
        ("fractional_seconds_column.csv", NAMED, [0, 1.5, 3], RISING[:3]),
        ("labview_no_time_column.lvm", {}, [0, 0.5, 1], RISING[:3]),
        ("labview_no_time_column.lvm", {"skip_rows": 6}, [0, 0.5, 1], RISING[:3]),
        ("one_row_per_patch.dat", {}, [0, 1, 2], [[0, 0], [10, 2], [20, 4]]),
        ("one_row_per_patch.dat", {"sort": True, **NAMED}, [0, 1, 2], [[0, 0], [10, 2], [20, 4]]),
        ("date_in_six_columns.csv", NAMED, [0, 120, 240], RISING[:3]),
        ("space_after_sign.csv", {}, [0, 1, 2], [[1.5, 2.5], [9.5, -3.5], [12.5, 4.5]]),
        ("unit_after_number.csv", {}, [0, 1, 2], RISING[:3]),
        ("colon_before_milliseconds.csv", {}, [0, 1.5, 3], RISING[:3]),
        ("names_above_time_in_units_row.csv", NAMED, [0, 1], RISING[:2]),
    ],
)
def test_loggers_files(name, options, times, values):
    data = fs.read_table(FAULTS / name, TWO, **options)
    assert data.times == pytest.approx(times, abs=1e-9)
    assert values is None or data.values.tolist() == values


def test_units_above_the_names(read):
    text = (FAULTS / "units_row_above_names.csv").read_text()
    with pytest.warns(fs.TrustWarning, match="kW/m²"):
        assert read("min" + text[1:], **NAMED).times.tolist() == [0, 60, 120]


def test_questions_and_short_messages():
    with pytest.raises(ValueError, match="line 2 has a time zone, and line 3 has none"):
        fs.read_table(FAULTS / "one_row_without_zone.csv", TWO)
    for options in {}, NAMED:
        with pytest.raises(ValueError, match=r"and \d+ more") as error:
            fs.read_table(FAULTS / "wide_table_message.csv", TWO, **options)
        assert len(str(error.value)) < 300 + len(str(FAULTS))


@pytest.mark.parametrize(
    "content",
    [
        "t,id,value\n0,a,1\n7,a,3\n0,b,2\n7,b,4\n",
        "Channel;Time;q\n101;0;1\n102;0;2\n101;7;3\n102;7;4\n",
        "t,a,b\n0 s,1 mV,2°C\n7 s,3 mV,4°C\n",
        "t a b\n0 +  1.0 +  2.0\n7 +  3.0 +  4.0\n",
        "Time,Date,a,b\n23:59:58,2024-02-29,1,2\n00:00:05,2024-03-01,3,4\n",
        "#YY MM DD hh mm ss a b\n23 12 31 23 59 58 1 2\n24 01 01 00 00 05 3 4\n",
        "Year,DOY,Time,a,b\n2023,365,23:59:58,1,2\n2024,1,00:00:05,3,4\n",
        "Hours,Minutes,Seconds,a,b\n0,0,0,1,2\n0,0,7,3,4\n",
        "T [°C],a,b,t\n20,1,2,0\n21,3,4,7\n",
    ],
)
def test_other_files_of_those_kinds(read, content):
    data = read(content)
    assert data.times.tolist() == [0, 7] and data.values.tolist() == [[1, 2], [3, 4]]


def test_readings_before_the_time_may_be_missing(read):
    data = read("a,time,b\n,0,2\n3,1,4\nOVER,2,4\nNaN,3,4\n5,4,6\n7,5,8\n9,6,9\n", missing="OVER")
    assert data.times.tolist() == list(range(7)) and np.isnan(data.values[:, 0]).sum() == 3


def test_a_scanning_logger_keeps_each_readings_own_time(read):
    data = read("t,probe,u\n0,a,1\n1,b,2\n2,a,3\n3,b,4\n")
    np.testing.assert_array_equal(data.values, [[1, np.nan], [np.nan, 2], [3, np.nan], [np.nan, 4]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,a,b,c\n0,<1.5,1,2\n1,<2.5,3,4\n", "3 column"),
        ("t,a,b\n0,1.5 mV,2\n1,2.5 mV,3\n2,3.5 mV,3\n3,0.1 V,4\n4,4.5 mV,3\n5,5.5 mV,3\n", "0.1 V"),
        ("t,a,b\n0,1,1\n10,2,2\n20,3,3\n5,4,4\n15,5,5\n", "reset"),
        ("t,a,b\n0,1,2\n7,2,4\n7,4,\n", "different readings"),
        ("time,a,b\n1057,1,2\n1058,1,2\n1059,1,2\n1100,1,2\n1101,1,2\n", "colons"),
    ],
)
def test_refusals_never_advise_sorting(read, content, message):
    with pytest.raises(ValueError, match=message) as error:
        read(content)
    assert "sort=" not in str(error.value)


def test_averaging_is_announced(read):
    with pytest.warns(fs.TrustWarning, match="averaged"):
        assert read("t,a,b\n0,1,2\n7,2,4\n7,4,\n", sort=True).values[-1].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("style", "first", "step"),
    [("h:mm:ss.000", 0, 0.0015), ("h:mm:ss", 0, 50_000), ("yyyy-mm-dd h:mm:ss", 45_000, 0.0015)],
)
def test_times_in_workbooks(tmp_path, style, first, step):
    book = openpyxl.Workbook()
    for k in range(4):
        book.active.append([first + k * step / 86400, k, 2])
        book.active.cell(k + 1, 1).number_format = style
    book.save(tmp_path / "book.xlsx")
    assert fs.read_table(tmp_path / "book.xlsx", TWO).times == pytest.approx(step * np.arange(4))


def _dated(*forms):
    return lambda s, at: [f"{at:{form}}" for form in forms]


SPELLINGS = [
    (["time"], lambda s, at: [s]),
    (["t (min)"], lambda s, at: [s / 60]),
    (["Elapsed_ms"], lambda s, at: [1000 * s]),
    (["flow-time"], lambda s, at: [s]),
    (["seconds"], lambda s, at: [s]),
    (["Dauer"], lambda s, at: [datetime.timedelta(seconds=s)]),
    (["when"], _dated("%Y-%m-%dT%H:%M:%S.%f")),
    (["Date Time"], _dated("%y.%m.%d %H:%M:%S.%f")),
    (["Datum"], _dated("%d.%m.%y %H:%M:%S.%f")),
    (["Date", "Time"], _dated("%m/%d/%Y", "%I:%M:%S.%f %p")),
    (["Time", "us"], _dated("%Y/%m/%d %H:%M:%S", "%f")),
    (["Date", "Time", "Fractional Seconds"], _dated("%d %b %Y", "%H:%M:%S", ".%f")),
    (["Year", "Month", "Day", "Hour", "Min", "Sec"], _dated("%Y", "%m", "%d", "%H", "%M", "%S.%f")),
]
DECOYS = {
    "No.": lambda k: k + 1,
    "Time Step": lambda k: 10 * k,
    "record": lambda k: 5000 + k,
    "T": lambda k: 20 + k / 2,
    "T_air": lambda k: 20 + k,
    "t_wall [°C]": lambda k: 20 + k**2,
    "start time": lambda k: 12,
    "cpu time": lambda k: 0.3 * k,
    "time constant": lambda k: 5 + k % 3,
    "min": lambda k: k % 4,
    "state": lambda k: ["on", "off"][k % 2],
}


def test_no_table_is_misread(read):
    """The time is anywhere, in any spelling, among counters and decoys."""
    random, refused = np.random.default_rng(15), 0
    for _ in range(400):
        count, step = random.integers(3, 30), random.choice([0.25, 1, 7.5, 600, 20_000])
        seconds = step * np.append(0, random.integers(1, random.integers(2, 5), count - 1).cumsum())
        begin = datetime.datetime(2023, 12, 28) + datetime.timedelta(0, int(random.integers(9e6)))
        names, spell = SPELLINGS[random.integers(len(SPELLINGS))]
        values = random.random((count, 2)).cumsum(axis=0).round(3)
        rows = [spell(s, begin + datetime.timedelta(0, s)) for s in seconds.tolist()]
        groups = [[names, *rows], [["north", "east"], *values.tolist()]]
        for name in random.choice(list(DECOYS), random.integers(4), replace=False):
            groups.append([[name], *([DECOYS[name](k)] for k in range(count))])
        groups = [groups[i] for i in random.permutation(len(groups))]
        text = "\n".join(";".join(map(str, sum(parts, []))) for parts in zip(*groups))
        try:
            data = read(text, **(NAMED if random.random() < 0.8 else {}))
        except ValueError:
            refused += 1
            continue
        assert data.times == pytest.approx(seconds, abs=1e-6), text
        assert (data.values == values).all(), text
    assert refused < 80


def test_the_account_is_shown_and_saved(run, coarse, noisy):
    rows = (
        f"{k},{1000 * t},{a},{b},ok" for k, (t, (a, b)) in enumerate(zip(noisy.times, noisy.values))
    )
    Path("log.csv").write_text("Rig 4\nNo.,t [ms],a [W/m2],b,state\n" + "\n".join(rows))
    data = fs.read_table("log.csv", noisy.sensors)
    for words in (
        "'t [ms]', in ms",
        "from 0.01 to 1 s, every 0.01 s",
        "in W/m2",
        "'No.', 'state'; 1 line",
    ):
        assert words in str(data) and words in run("inspect log.csv --plot log.png")[1]
    assert (
        Path("log.png").exists()
        and json.loads(run("inspect log.csv --json")[1])["columns"][1] == "b"
    )
    quietly(fs.recover, coarse, data, p=1, tolerances=fs.Tolerances()).save("answer")
    assert str(data) == fs.load_result("answer").data.account


def test_short_of_memory_it_says_what_to_thin(run, monkeypatch):
    Path("log.csv").write_text("t,a\n" + "1,2\n" * 200_000)
    monkeypatch.setattr(memory, "available", lambda: 5e7)
    code, _, error = run("inspect log.csv")
    assert code == 1 and "0.05 GB is free. Thin the record" in error
