"""A program written against release 213be63. It must keep running, unchanged, in an empty folder."""
# ruff: noqa: E501

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import fem_source as fs

warnings.simplefilter("ignore", fs.TrustWarning)
assert abs(fs.box(width=1, depth=2, height=1, h=0.6, max_cells=9999).volume - 2) < 1e-9
assert fs.ball(radius=1, h=0.7).dimension == 3

fs.rectangle(width=1.5, height=1, h=0.12).write("slab.msh")
domain = fs.read_mesh("slab.msh")
walls = {"left": fs.Held(temperature=None), "right": fs.Insulated()}
walls |= dict.fromkeys(["top", "bottom"], fs.Convective(h=3, ambient=None))
model = fs.HeatModel(domain, walls=walls, initial=0, axisymmetric=False)
places = (0.3, 0.2), (1.3, 0.15), (0.8, 0.9), (0.3, 0.8), (1.4, 0.75)
sensors = [fs.Sensor(at=at, kind="temperature", name=f"T{i}", lag=0) for i, at in enumerate(places)]
times = np.arange(1, 51) / 50
chip, coil = fs.Spot(centre=(0.5, 0.4), width=0.05), fs.Spot((1.1, 0.6), 0.06)
on_off, late = fs.Steps([0, 0.51], [2, 0]), fs.Steps([0.25], [1])
one = model.measure(chip, on_off, sensors, times).with_noise(0, seed=0, absolute=0.001)
two = model.measure([chip, coil], [on_off, late], sensors, times).with_noise(0.005)
assert isinstance(one, fs.Readings) and one.instruments[0].name == "T0" and one.sign == "normal"
assert model.solve(chip, on_off, times[:5]).measure(sensors).values.shape == (5, 5)
assert fs.check_sensors(model, sensors, modes=6, times=times, noise=0.01).spot_radius(0.7, 0.5) > 0

exact = fs.Tolerances()
spots = fs.recover_spots(model, two, count=None, tolerances=exact, within=lambda x, y: x > 0.1)
assert isinstance(spots, fs.Sources) and len(spots) == 2 and spots.found and spots.converged
assert spots.names[0] == spots[0].name and spots.method == "spots" and spots.misfit < 1.5
assert np.hypot(*(spots[0].peak - chip.centre)) < 0.03 and not spots[0].in_region((1, 0.9))
assert spots[0].region.shape[1] == 2 and spots[0].region_axes.shape == (2, 2)
assert len(spots[0].width_interval) == 2 and abs(spots.power(0.4) - 3) < 0.1
assert spots.errors([chip, coil], [on_off, late])["energy_error"] < 0.05
spots.save("spots")
assert fs.load_result("spots").names == spots.names

parts = {"chip": chip, "coil": coil, "floor": fs.OnWall(boundary="bottom")}
found = fs.recover_histories(model, two, sources=parts, nonnegative=True, history="steps")
assert found["chip"].found and not found["floor"].found and found["floor"].energy_interval[1] > 0
low, high = found["chip"].power_band(0.3)
assert low <= found["chip"].power(0.3) <= high

stated = fs.Tolerances(
    gain=0.03, position=0, lag=0, conductivity=0.1, capacity=0, reaction=0, walls=0.1
)
narrower = fs.calibrate(model, one, p=chip, q=on_off, tolerances=stated)
narrower.save("rig.json")
assert fs.Tolerances.load("rig.json").fitted.keys() == narrower.fitted.keys()
rig = fs.recover(model, one, p=chip, tolerances=narrower, progress=False).rig
assert isinstance(rig, fs.FittedRig) and rig.kind == "stated" and rig.costliest in rig.values
assert rig.costs and len(rig.offsets) == len(rig.drifts) == len(rig.unexplained) == len(
    rig.memories
)
assert not rig.jumps and rig.running_since is None and rig.if_ordinary == {}

one.write("log.csv")
assert np.allclose(fs.read_table("log.csv", sensors).values, one.values)
command = lambda *words: subprocess.run(
    [sys.executable, "-m", "fem_source", *words], check=True, capture_output=True
)
Path("rig.toml").write_text(
    'version = 1\nmesh = "slab.msh"\n[walls]\nleft = "held"\nright = "insulated"\n'
    '"*" = { kind = "convective", h = 3 }\n'
    + "".join(
        f'[[sensors]]\nname = "{s.name}"\nkind = "temperature"\nat = {list(at)}\n'
        for s, at in zip(sensors, places)
    )
)
assert len(fs.load_rig("rig.toml", table="log.csv").data.times) == 50
command("recover", "rig.toml", "log.csv", "--spots", "--tolerances", "none", "--out", "answer")
assert json.loads(Path("answer/summary.json").read_text())["method"] == "spots"
