"""A shape with a default mesh remembers how it was made, so that a model can mesh it finer."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial, wraps
from typing import Any, ParamSpec

import numpy as np

from fem_source._geometry.domain import Domain, mesh_of

Arguments = ParamSpec("Arguments")
_MOST_CELLS = {1: 20_000, 2: 40_000, 3: 20_000}  # of a default mesh, by dimension
_CELLS = {1: 1, 2: 2.31, 3: 4.9}  # in a cube whose side is h
_WORTH_IT = 0.9  # of the present size


def remeshable(make: Callable[Arguments, Domain]) -> Callable[Arguments, Domain]:
    @wraps(make)
    def made(*arguments: Any, **options: Any) -> Domain:
        kept = lambda value: list(value) if isinstance(value, Iterator) else value
        arguments, options = tuple(map(kept, arguments)), {k: kept(v) for k, v in options.items()}
        domain = make(*arguments, **options)
        if options.get("h") is None:
            vars(domain)["_recipe"] = partial(made, *deepcopy(arguments), **deepcopy(options))
        return domain

    return made


def refined(domain: Domain, h: float) -> Domain:
    """With cells that small, within limits, if its mesh is a default one and is coarser."""
    mesh, dimension = mesh_of(domain), domain.dimension
    if (recipe := vars(domain).get("_recipe")) is None:
        return domain
    most = min(_MOST_CELLS[dimension], 0.8 * recipe.keywords.get("max_cells", np.inf))
    size_for = lambda cells: mesh.size * (_CELLS[dimension] / cells) ** (1 / dimension)
    if (h := max(h, size_for(most))) > _WORTH_IT * size_for(len(mesh.cells)):
        return domain
    on_a_rod = lambda x: np.minimum(h, np.interp(x, mesh.centres[:, 0], mesh.cell_lengths))
    finer = recipe(h=on_a_rod if dimension == 1 else h)  # which keeps the small cells at its ends
    vars(finer)["_origin"] = domain
    return finer


def origin_of(domain: Domain) -> Domain:
    """The domain that was refined to this one, or else itself."""
    return vars(domain).get("_origin", domain)
