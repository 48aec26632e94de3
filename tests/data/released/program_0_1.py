"""A program written against release 0.1. It must keep running, unchanged, in an empty folder."""
# ruff: noqa: E501

import inspect
import json
import subprocess
import sys
import warnings

import numpy as np

import fem_source as fs

warnings.simplefilter("ignore", fs.TrustWarning)
square = [(0, 0), (1, 0), (1, 1), (0, 1)]
assert abs(fs.polygon(vertices=square, holes=(), h=0.2, max_cells=9999).area - 1) < 1e-9
assert fs.smooth_domain(points=square, holes=(), h=0.2).area > 1
assert sorted(fs.annulus(inner=1, outer=2, h=0.3).boundaries) == ["inner", "outer"]
assert fs.ellipse(a=2, b=1, h=0.4).regions == {}
fs.disc(radius=1, h=0.12).write(path="disc.msh")
domain = fs.read_mesh(path="disc.msh", weld=True)
assert isinstance(domain, fs.Domain) and "weld" in inspect.signature(fs.Domain.from_mesh).parameters

model = fs.HeatModel(domain, 1, 0, 1, 2, 1, tolerance=1e-6)
exact = fs.DiscModel(radius=1, alpha=1)
assert (model.order, model.alpha, model.domain, exact.radius) == (
    2,
    1,
    domain,
    1,
) and model.unknowns
pairs = model.eigenpairs(n=3)
assert isinstance(pairs, fs.Eigenpairs) and len(pairs) == len(pairs.errors) == 3
assert abs(pairs.values[0] - 5.7832) < 1e-3 and pairs.functions[0](0, 0) == pairs(0, 0)[0]
assert pairs.flux(points=[(1, 0)]).shape == (1, 3)

times = np.linspace(0.01, 1, 100)
sensors = fs.place_sensors(
    model,
    count=3,
    modes=8,
    boundaries="outer",
    where=lambda x, y: x < 2,
    spacing=0.8,
    installed=[(1, 0)],
    criterion="error",
    times=times,
    noise=0.01,
)
report = fs.check_sensors(model, sensors=sensors, modes=8, times=times, noise=0.01)
assert isinstance(report, fs.SensorReport) and sensors.shape == report.sensors.shape == (3, 2)
assert (
    len(report.zeros)
    == len(report.visibility)
    == len(report.multiplicity)
    == len(report.eigenvalues)
)
assert report.resolvable and len(report.blind) == 0
assert len(fs.flux_zeros(model, modes=3)[1]) == 2 and len(fs.angle_gaps(below=3)) == 2

p, q = fs.StarShape(centre=(0.2, 0.1), radius=0.4), fs.Steps(starts=[0, 0.4], levels=[1, 2])
assert (
    p.outline(count=9).shape == (9, 2)
    and abs(p.area - 0.16 * np.pi) < 1e-9
    and p.radius(np.zeros(1)) == 0.4
)
clean = exact.flux(p=p, q=q, sensors=sensors, times=times)
solution = model.solve(p=p, q=q, times=times, tolerance=1e-4, step=None)
assert isinstance(solution, fs.Solution) and solution.values.shape == (100, len(solution.nodes))
assert solution.steps > solution.factorisations and solution(0, 0).shape == solution.times.shape
assert abs(solution.flux(sensors=sensors).values - clean.values).max() < 1e-3
model.solve(p, q, [1]).write(path="u.xdmf")

clean.with_noise(level=0.01, seed=1, absolute=0.0, distribution="uniform").write(
    path="flux.csv", sign="outward"
)
data = fs.read_flux(
    "flux.csv",
    sensors,
    "outward",
    columns=["flux1", "flux2", "flux3"],
    time="t",
    time_unit="s",
    start=0,
    dayfirst=None,
    missing=-9999,
    sort=False,
    decimal=".",
    delimiter=",",
    encoding="utf-8",
    sheet=None,
    skip_rows=0,
    max_bytes=10**6,
)
data = fs.FluxData(times=data.times, sensors=data.sensors, values=data.values)

field = fs.recover(
    model=model,
    data=data,
    noise=fs.Noise(relative=0.006, absolute=0),
    q=None,
    p=None,
    history="steps",
    nonnegative=False,
    fit_alpha=False,
)
assert (
    isinstance(field, fs.Reconstruction)
    and field.found
    and field.converged
    and field.method == "field"
)
assert abs(field.q.starts - q.starts).max() < 0.02 and abs(field.power(0.8) / p.area - 2) < 0.2
assert (
    field.start_intervals.shape
    == field.level_intervals.shape
    == field.power_intervals.shape
    == (2, 2)
)
assert field.energy_interval[0] <= field.energy <= field.energy_interval[1] and field.alpha == 1
assert field.q_band(0.5)[0] <= field.q(0.5) and field.p_std(0, 0) > 0 and field.p(*field.peak) > 0
assert (
    field.peak_radius
    and field.p_error
    and field.prior
    and field.misfit
    and field.alpha_interval is None
)
assert (
    field.fit.values.shape == field.data.values.shape
    and field.noise.deviation(flux=np.ones(3)).all()
)
assert set(field.errors(p=p, q=q)) >= {"p", "q", "q_relative"} and isinstance(field.warnings, tuple)
field.save(folder="saved")
assert fs.load_result(folder="saved").q == field.q and field.domain is domain
shape = fs.recover_shape(model, data, noise=None)
assert shape.errors(p, q)["p"] < 0.2 and shape.outline.shape[1] == shape.outline_band.shape[2] == 2
assert fs.recover_alternating(model, data, 3, 1e-2, 8e-4, 2).q(0.9) > 0

case = fs.Case(model, data, p, q, {"run": 1}, "field", {"p": p})
study = fs.run_study(cases=[case], workers=1, progress=False)
assert (
    isinstance(study, fs.Study)
    and study.failures == {}
    and study.cases == [case]
    and study.results[0].found
)
assert {
    "run",
    "p_error",
    "q_error",
    "q_relative",
    "found",
    "steps",
    "energy",
    "misfit",
    "warnings",
    "failure",
    "seconds",
} <= set(study.table)
study.write(path="study.csv")
study.plot(path="a.png", by="run", hue=None)
shape.plot("a.png", p=p, q=q)
solution.plot("a.png", time=0.5)
for thing in domain, pairs, report, data:
    assert thing.plot(path="a.png").axes


def command(line):
    words = [sys.executable, "-m", "fem_source", *line.split(), "--json"]
    return json.loads(subprocess.run(words, check=True, capture_output=True).stdout)


rig = "--sensor 1,0 --sensor -0.29,0.957 --conductivity 1 --capacity 1 --reaction 0 --order 2 --alpha 1 --no-weld"
placed = command(
    "sensors disc.msh --count 2 --modes 6 --boundary outer --spacing 0.1 --criterion error --end 1 --samples 50 --noise 0.01"
)
assert np.shape(placed["sensors"]) == (2, 2) and placed["verdict"]
command(
    f"simulate disc.msh {rig} --spot 0.2,0.1,0.3 --step 0,1 --end 1 --samples 60 --noise 0.01 --seed 2 --sign outward --out made.csv"
)
answer = command(
    f"recover disc.msh {rig} made.csv --sign outward --history steps --nonnegative --noise 0.006 --absolute-noise 0 --column flux1 --column 3 --time t --time-unit s --start 0 --no-dayfirst --missing -9999 --sort --decimal . --delimiter , --encoding utf-8 --skip-rows 0 --max-bytes 1e6 --out answer"
)
assert answer["found"] and len(answer["q"]["starts"]) == 1 and answer["folder"] == "answer"
