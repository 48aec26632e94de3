"""Find a hidden source p(x)q(t), where it is and when it ran, from a few sensors.

The names in `__init__.pyi` are the whole public API. They load on first use, so that the command
starts at once.
"""

import lazy_loader as _lazy_loader

from fem_source._base.guest import environment_kept as _environment_kept

__version__ = "0.1.0"
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _environment_kept()(_load)
