"""Align strands written by a calcium-sensing polymerase to time.

See docs/cells.md, docs/alignment.md and docs/templates.md.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
