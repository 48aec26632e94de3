"""Run a command, and turn whatever happens into text and an exit code."""

import io
import json
import re
import sys
import warnings

from fem_source._cli.arguments import parse

# The library's messages name keywords; here the remedy is a flag.
_FLAGS = {
    "weld=False": "--no-weld",
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--no-dayfirst",
    "axisymmetric=True": "--axisymmetric",
    "inside=True": "--inside",
    'kind="temperature"': "--kind temperature",
    "count= out": "the number after --spots out",
    "with name=": "with --mesh-name",
    "raise tolerance=": "give the [shape] of a rig file a tolerance",
    "sort=True": "--sort",
    "columns=": "--column ",
    "boundaries=, where=": "--boundary",
    'criterion="error" needs the sampling times= and the relative noise=': (
        "--criterion error needs --end and --noise"
    ),
    "both times= and noise=": "both --end and --noise",
    "place_sensors can": "Placing them with --count can",
    "check_sensors and place_sensors": "fem-source sensors",
    "Tolerances(gain=0.03, conductivity=0.1)": "--tolerance gain=0.03",
    "recover_spots": "--spots",
    "Noise(absolute=...)": "--absolute-noise",
}
_KEYWORDS = re.compile(
    r"\b(time_unit|time|interval|start|dayfirst|missing|decimal|delimiter|encoding|sheet|skip_rows|max_bytes"
    r"|sign|history|order|spacing|initial|within|absolute_noise|temperature_unit|unit)="
)


def main(words: list[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = parse(sys.argv[1:] if words is None else words)
    try:
        from fem_source._base.trust import TrustWarning
        from fem_source._cli import commands

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TrustWarning)
            text, facts = commands.run(arguments)
        told = facts.get("warnings", [])
        doubts = [m for m in dict.fromkeys(str(w.message) for w in caught) if m not in told]
        for message in doubts:
            print(f"warning: {in_flags(message)}", file=sys.stderr)
        facts["warnings"] = [*doubts, *told]
        print(json.dumps(facts) if arguments.json else in_flags(text), flush=True)
    except KeyboardInterrupt:
        print("fem-source: interrupted", file=sys.stderr)
        return 130
    except MemoryError as error:
        advice = "Memory ran out. Thin the record, coarsen the mesh, or lower --order."
        print(
            f"fem-source: error: {in_flags(str(error)) if 'is free' in str(error) else advice}",
            file=sys.stderr,
        )
        return 1
    except Exception as error:
        expected = isinstance(error, ValueError | OSError | ImportError)
        message = str(error) if expected else f"unexpected {type(error).__name__}: {error}"
        print(f"fem-source: error: {in_flags(message)}", file=sys.stderr)
        return 1
    return 0


def in_flags(message: str) -> str:
    for keyword, flag in _FLAGS.items():
        message = message.replace(keyword, flag)
    message = _KEYWORDS.sub(lambda match: f"--{match[1].replace('_', '-')} ", message)
    return re.sub(r"(--[\w-]+) (?=[.,:]?(\s|$))", r"\1", message)
