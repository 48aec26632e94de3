"""One source, recovered from a blind pair of sensors and from the placed pair."""

import warnings

import numpy as np
from matplotlib.figure import Figure
from problems import E1, disc_model, on_circle, settings

import fem_source as fs

options, model = settings(__doc__), disc_model()
p = lambda x, y: np.exp(-((x - 0.15) ** 2 + (y + 0.4) ** 2) / 0.2)
pairs = {"Opposite": on_circle(0, np.pi), "Placed": fs.place_sensors(model, 2, installed=[(1, 0)])}

x, y = np.meshgrid(*[np.linspace(-1, 1, 151)] * 2)
figure = Figure((11, 3.9), layout="constrained")
panels = figure.subplots(1, 3)
maps = [("The true p", p(x, y), np.zeros((0, 2)))]
for name, sensors in pairs.items():
    report = fs.check_sensors(model, sensors)
    report.plot(options.out / f"sensors_{name.lower()}.png")
    data = fs.DiscModel().flux(p, E1.q, sensors, E1.data().times).with_noise(0.01)
    with warnings.catch_warnings(action="ignore", category=fs.TrustWarning):  # printed below
        result = fs.recover(model, data)
    print(f"{name} sensors\n{report}\n\n{result}\n")
    maps.append(
        (f"{name} sensors: error {result.errors(p, E1.q)['p']:.0%}", result.p(x, y), sensors)
    )

for axes, (title, values, sensors) in zip(panels, maps):
    shown = np.where(np.hypot(x, y) < 1, (values / values.max()).clip(0, 1), np.nan)
    axes.contourf(x, y, shown, np.linspace(0, 1, 31), cmap="YlOrRd")
    axes.plot(*on_circle(*np.linspace(0, 2 * np.pi, 200)).T, color="0.2")
    axes.plot(*sensors.T, "o", markersize=11)
    axes.set(title=title, aspect="equal", xlim=(-1.1, 1.1), ylim=(-1.1, 1.1))
    axes.set_axis_off()
figure.savefig(options.out / "blind_sensors.png")
