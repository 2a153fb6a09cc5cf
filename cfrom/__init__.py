"""Calibrated filtered reduced order models of flows. docs/api.md is the guide to these names."""

import lazy_loader as _lazy_loader

from cfrom.core.version import VERSION as __version__  # noqa: F401

# __init__.pyi lists the public names. Each is imported on first use, so that `cfrom --help` need
# not wait for SciPy and Numba.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
