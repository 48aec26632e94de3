"""The posterior: a likelihood, the unknowns, and their priors. docs/method.md writes it down."""
