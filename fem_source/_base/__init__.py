"""Helpers that know nothing of heat or meshes."""
