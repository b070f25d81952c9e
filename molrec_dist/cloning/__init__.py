"""Clone a network from its barcode pairs, by the one-barcode-one-cell rule.

See docs/cloning.md.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
