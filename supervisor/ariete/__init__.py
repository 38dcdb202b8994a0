"""The host: stations, benches and the supervisor. `__init__.pyi` lists the public names, which load on first use."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
