"""Distributed analysis of molecular-recorder strands and neural populations."""

import lazy_loader

from molrec_dist.version import __version__ as __version__

# The public names are in __init__.pyi. Each is imported on first use, so `molrec` starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
