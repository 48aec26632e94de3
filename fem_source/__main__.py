"""`python -m fem_source` is the fem-source command."""

from fem_source._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
