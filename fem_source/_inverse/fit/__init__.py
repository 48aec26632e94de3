"""Least squares for p, q and the rig together."""
