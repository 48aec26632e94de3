"""Redraw the paper's four figures of recovered outlines, at 1% noise."""

from problems import E2, E3, settings

import fem_source as fs

options, model = settings(__doc__), E2.model()
figures = {
    "e2_two_sensors": (E2, E2.data(2, every=2)),
    "e2_four_sensors": (E2, E2.data(4, every=2)),
    "e2_four_sensors_fine": (E2, E2.data(4)),
    "e3": (E3, E3.data(2, every=2)),
}
if options.quick:
    figures = {"e3": figures["e3"]}
cases = [problem.cases(model, data, 0.01, 1, "shape")[0] for problem, data in figures.values()]
study = fs.run_study(cases)
for name, case, result, error in zip(figures, cases, study.results, study.table.p_error):
    result.plot(options.out / f"paper_{name}.png", p=case.p, q=case.q)
    print(f"{name:<22} area error {error:.1%}")
