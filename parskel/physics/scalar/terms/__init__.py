"""The terms in the cells, one to a module. Each is a key of the case file, and of `Problem`, once it is here."""

from importlib import import_module
from pkgutil import iter_modules

from parskel.physics.term import Term

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

BUILT_IN = {key: kind for key, kind in sorted(Term.by_key.items()) if kind.__module__.startswith(f"{__name__}.")}
TABLES = {key: kind.table for key, kind in BUILT_IN.items() if kind.table}
