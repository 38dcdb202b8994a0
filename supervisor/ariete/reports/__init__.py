"""Results for people to read: self-contained HTML reports, and the text and tables that commands print too.

The functions in `__init__.pyi` load on first use, so that a command imports matplotlib only if it needs it.
"""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
