"""Decode a slow signal from many short or faint strands that started together.

See docs/timecourse.md.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
