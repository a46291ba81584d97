"""MkDocs hooks that let the same links work in the repository and on the site.

The manual links to a few files outside ``docs/``. The site publishes those beside the manual's own
pages, with the README as its home page, and rewrites the links to match.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parent.parent
OUTSIDE_DOCS = (
    "README.md",
    "LICENSE",
    "assets/map.png",
    "assets/geography/README.md",
    "assets/outlines/README.md",
    "data/README.md",
    "examples/pm10-altitude.toml",
)
_RELATIVE_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the linked files that lie outside ``docs/``."""
    for name in OUTSIDE_DOCS:
        files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Rewrite each relative link from the repository's layout to the site's."""
    folder = posixpath.dirname(page.file.src_uri)
    source = folder if page.file.src_uri in OUTSIDE_DOCS else posixpath.join("docs", folder)

    def on_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(source, link[0])).removeprefix("docs/")
        return posixpath.relpath(target, folder or ".")

    return _RELATIVE_LINK.sub(on_site, markdown)
