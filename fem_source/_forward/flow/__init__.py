"""A steady flow that carries the heat or the solute, and how sensors respond in it."""
