"""From a source to its flux: models, eigenpairs, responses and the time stepper."""
