"""The readings, as a fit uses them. Nothing here knows of a model of the source."""
