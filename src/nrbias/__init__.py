"""Test whether survey weighting removed nonresponse bias.

The public names are listed in __init__.pyi. They load on first use, so that importing the package does not import the
numerical stack.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
