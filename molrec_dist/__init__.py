"""Distributed analysis of molecular-recorder strands and neural populations.

The examples in docstrings follow `import molrec_dist as mr`, `import numpy as np` and
`session = mr.connect()`. Times are seconds, rates hertz, and angles radians.
"""

import lazy_loader

from molrec_dist.version import __version__ as __version__

# The public names are in __init__.pyi. Each is imported on first use, so `molrec` starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
