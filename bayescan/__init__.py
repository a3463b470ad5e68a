"""Find where on a map people survive longer or shorter, or where curves and measurements differ."""

import lazy_loader

# The names are listed in __init__.pyi, which editors and type checkers read too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
