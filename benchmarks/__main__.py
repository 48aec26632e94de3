"""Run the benchmarks, all or some. The exit code is 1 if any target is missed."""

import argparse
from importlib import import_module

NAMES = (
    "forward",
    "speed",
    "waits",
    "scaling",
    "records",
    "memory",
    "accuracy",
    "several_sources",
    "sheets",
    "bodies",
    "flows",
    "placement",
    "solids",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(NAMES)}")
    names, missed = parser.parse_args().names or NAMES, 0
    if unknown := set(names) - set(NAMES):
        parser.error(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")
    for name in names:
        module = import_module(f"benchmarks.{name}")
        print(f"{name}: {module.__doc__.splitlines()[0]}")
        for row in module.run():
            print(row, flush=True)
            missed += row.missed
    raise SystemExit(int(missed > 0))
