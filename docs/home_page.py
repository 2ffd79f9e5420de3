"""A MkDocs hook that shows the README as the site's home page."""

import re
from pathlib import Path
from typing import Any

README = Path(__file__).parents[1] / "README.md"


def on_page_markdown(markdown: str, page: Any, **_: object) -> str:
    return home_page() if page.file.src_uri == "index.md" else markdown


def home_page() -> str:
    """Return the README, with its links and images relative to `docs/`."""
    return re.sub(r'(\]\(|src=")docs/', r"\1", README.read_text(encoding="utf-8"))
