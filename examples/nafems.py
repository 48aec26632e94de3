"""The NAFEMS thermal benchmarks T3 and T4, by both solvers."""

import numpy as np
from problems import settings

import fem_source as fs

options = settings(__doc__)

# T3: a bar with one end at 0 and the other following a sine.
ends = {"left": fs.Held(0), "right": fs.Held(lambda t: 100 * np.sin(np.pi * t / 40))}
bar = fs.HeatModel(
    fs.rectangle(0.1, 0.02), 35, capacity=7200 * 440.5, walls={**ends, "*": fs.Insulated()}
)
# T4: a plate in the steady state, which with a capacity of 1 it reaches long before t = 1.
sides = {"bottom": fs.Held(100), "left": fs.Insulated(), "*": fs.Convective(750, ambient=0)}
plate = fs.HeatModel(fs.rectangle(0.6, 1), 52, walls=sides)

for name, model, point, time, answer in (
    ("T3", bar, (0.08, 0.01), 32, 36.603),
    ("T4", plate, (0.6, 0.2), 1, 18.254),
):
    thermometer, solution = fs.Sensor(point, "temperature"), model.solve(0, 0, [time])
    fast = model.measure(0, 0, thermometer, [time]).values.item()
    stepped = solution.measure(thermometer).values.item()
    print(f"{name}: {fast:.4f} by measure and {stepped:.4f} by solve; the answer is {answer}")
    assert abs(fast - answer) < 0.01 and abs(stepped - answer) < 0.01
    solution.plot(options.out / f"nafems_{name}.png")
