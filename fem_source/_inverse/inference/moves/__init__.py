"""Moves: each proposes changes to a fit, and leaves the verdict to the evidence."""
