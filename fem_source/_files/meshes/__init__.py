"""Mesh files, and fields on them."""
