"""Boundary laws, one to a module. Each is a key of the case file's `[boundary]` tables from the moment it is here."""

from importlib import import_module
from pkgutil import iter_modules

from parskel.problem.conditions import BoundaryLaw


def known_laws() -> dict[str, type[BoundaryLaw]]:
    """Return every law by its key in a case file."""
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    return {law.key: law for law in BoundaryLaw.__subclasses__()}
