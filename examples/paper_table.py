"""The paper's table for (e1), by its own scheme through both models, and by `recover`."""

from problems import E1, settings

import fem_source as fs

PRINTED = {0.01: (0.134, 0.0808), 0.03: (0.176, 0.0825), 0.05: (0.187, 0.0976)}

options = settings(__doc__)
seeds, elements = 2 if options.quick else 20, E1.model()
runs = {
    "scheme, Bessel": (fs.DiscModel(), "alternating"),
    "scheme, elements": (elements, "alternating"),
    "recover": (elements, "field"),
}
cases = [
    case
    for noise in PRINTED
    for name, (model, method) in runs.items()
    for case in E1.cases(model, E1.data(), noise, seeds, method, run=name)
]
study = fs.run_study(cases, progress=not options.quick)
medians = study.table.groupby(["run", "noise"])[["p_error", "q_error"]].median()

print(f"Errors of p and q, median of {seeds} seeds")
print(" " * 18 + "".join(f"{f'noise {noise:.0%}':<16}" for noise in PRINTED))
rows = {"the paper": PRINTED.values(), **{name: medians.loc[name].to_numpy() for name in runs}}
for name, pairs in rows.items():
    print(f"{name:<18}" + "".join(f"{p:.3f}  {q:.3f}    " for p, q in pairs))
study.plot(options.out / "paper_table.png", by="noise", hue="run")
study.results[0].plot(options.out / "paper_e1.png", p=E1.p, q=E1.q)
