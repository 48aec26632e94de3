"""The readings that a fit uses, and their noise."""
