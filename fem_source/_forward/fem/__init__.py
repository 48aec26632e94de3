"""The finite-element model."""
