"""Compare finite elements with the disc's Bessel solution, as the mesh and time step shrink."""

import numpy as np
from matplotlib.figure import Figure
from problems import LINEAR, disc_model, on_circle, relative_error, settings, three_modes

import fem_source as fs

options = settings(__doc__)
exact, times = fs.DiscModel(), np.linspace(0.05, 1, 20)
modes = exact.eigenpairs(6)
sensors = on_circle(*np.arange(8) * 0.8)
x, y = np.random.default_rng(0).uniform(-0.7, 0.7, (2, 300))


def temperature(t: np.ndarray) -> np.ndarray:
    """From the paper's (e1) source and q = 1: each mode relaxes at its own rate."""
    shares = np.linalg.lstsq(modes(x, y), three_modes(x, y))[0] / modes.values
    return -np.expm1(-np.outer(t, modes.values)) * shares @ modes(x, y).T


def errors(h: float, order: int) -> dict[str, float]:
    model = disc_model(h, order=order, tolerance=1e-8)
    pairs = model.eigenpairs(1)
    flux = [m.flux(LINEAR.p, LINEAR.q, sensors, times).values for m in (model, exact)]
    field = model.solve(three_modes, 1, times, tolerance=10.0 ** -(4 + order))(x, y)
    return {
        "first eigenvalue": abs(pairs.values[0] / modes.values[0] - 1),
        "first eigenfunction": relative_error(abs(pairs(x, y)[:, 0]), modes(x, y)[:, 0]),
        "flux": relative_error(*flux),
        "temperature": relative_error(field, temperature(times)),
    }


figure = Figure((13, 4.4), layout="constrained")
*by_size, by_step = figure.subplots(1, 5)
sizes = np.array([0.12, 0.08] if options.quick else [0.12, 0.08, 0.05, 0.03])
for order in (1, 2) if options.quick else (1, 2, 3):
    table = [errors(h, order) for h in sizes]
    for axes, name in zip(by_size, table[0]):
        values = [row[name] for row in table]
        rate = np.polyfit(np.log(sizes), np.log(values), 1)[0]
        axes.loglog(sizes, values, "o-", label=f"order {order}: rate {rate:.1f}")
        axes.set(title=name, xlabel="cell size h")
        print(f"order {order}, {name:<20} {values[-1]:.1e} at h = {sizes[-1]}, rate {rate:.1f}")

model, steps = disc_model(0.1 if options.quick else 0.05, order=4), 0.05 / np.array([1, 2, 4])
values = [
    relative_error(model.solve(three_modes, 1, times, step=step)(x, y), temperature(times))
    for step in steps
]
rate = np.polyfit(np.log(steps), np.log(values), 1)[0]
print(f"time stepper: {values[-1]:.1e} at a step of {steps[-1]}, rate {rate:.1f}")
by_step.loglog(steps, values, "o-", color="k", label=f"rate {rate:.1f}")
by_step.set(title="temperature", xlabel="time step")
by_size[0].set_ylabel("relative error")
for axes, ticks in zip([*by_size, by_step], [sizes] * 4 + [steps]):
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.2))
figure.savefig(options.out / "disc_convergence.png")
