"""Domains: outlines, meshing, mesh files, boundaries and point location."""
