"""A smooth non-convex domain with variable conductivity and reaction."""

import numpy as np
from problems import relative_error, settings

import fem_source as fs

options = settings(__doc__)
outline = [(1.3, 0), (1, 0.8), (0.1, 0.45), (-0.8, 0.9), (-1.3, 0.1), (-0.7, -0.7), (0.6, -0.7)]
materials = {"conductivity": lambda x, y: 1 + 0.3 * x, "reaction": lambda x, y: 2 + np.sin(2 * y)}
model = fs.HeatModel(fs.smooth_domain(outline), **materials)
model.eigenpairs(8).plot(options.out / "smooth_modes.png")

p = lambda x, y: np.exp(-((x + 0.5) ** 2 + y**2) / 0.12)
q = fs.Steps([0, 0.25, 0.55], [2, 0, 1])
times = np.linspace(0.008, 0.8, 100)
sensors = fs.place_sensors(model, 3, criterion="error", times=times, noise=0.01)

# The data come from the time stepper, on another mesh with other elements.
solution = fs.HeatModel(fs.smooth_domain(outline, h=0.09), **materials, order=3).solve(p, q, times)
data = solution.flux(sensors)
gap = relative_error(model.flux(p, q, sensors, times).values, data.values)
print(f"The two discretisations differ by {gap:.1e} of the largest flux.\n")

result = fs.recover(model, data.with_noise(0.01))
print(result)
result.plot(options.out / "smooth_domain.png", p=p, q=q)
