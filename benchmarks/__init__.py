"""Speed, scaling and statistical accuracy. Run `python -m benchmarks` from the checkout."""
