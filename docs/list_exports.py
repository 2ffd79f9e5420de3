"""A MkDocs hook that replaces `<!-- exports: PACKAGE -->` by a reference entry for each name that PACKAGE exports."""

import re
from importlib import import_module

_NO_MEMBERS = "\n    options:\n      members: false"  # The methods of a term are internal.


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub(r"^<!-- exports: (\w+) -->$", lambda marker: _entries(marker[1]), markdown, flags=re.MULTILINE)


def _entries(package: str) -> str:
    names = sorted(import_module(package).__all__, key=str.lower)
    return "\n\n".join(f"::: {package}.{name}" + _NO_MEMBERS * (name == "Term") for name in names)
