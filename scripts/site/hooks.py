"""MkDocs hooks. The pages are written to be read as files in the repository, and these make a site of them."""

import html
import re
from pathlib import Path

from api_reference import with_docstrings
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

PROJECT = Path(__file__).resolve().parents[2]
README, DOCS = PROJECT / "README.md", PROJECT / "docs"
LINK = re.compile(r"\[([^\]]*)\]\((?!https?:|#)([^)#\s]+)(#[^)\s]*)?\)")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
STYLE = """\
.md-grid { max-width: 76rem; } /* room for 120 characters of code */
.md-typeset td code { word-break: normal; }
"""


def on_config(config: MkDocsConfig) -> None:
    """The navigation follows the README's table of the pages."""
    table = "\n".join(re.findall(r"^\| \[.*?\|", README.read_text(encoding="utf-8"), re.MULTILINE))
    sections: dict[str, list[dict[str, str]]] = {"Tutorials": [], "Reference": []}
    for title, path in re.findall(r"\[([^\]]+)\]\(docs/([^)#]+\.md)\)", table):
        sections["Tutorials" if path.startswith("tutorials/") else "Reference"].append({title: path})
    config.nav = [{"Home": "index.md"}, *({name: pages} for name, pages in sections.items())]


def on_files(files: Files, config: MkDocsConfig) -> None:
    files.append(File.generated(config, "index.md", content=README.read_text(encoding="utf-8")))
    files.append(File.generated(config, "style.css", content=STYLE))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    source = README if page.is_homepage else DOCS / page.file.src_uri
    markdown = LINK.sub(lambda link: _within_site(link, source), markdown)
    markdown = re.sub(r"^```math\n(.*?)^```", r"$$\n\1$$", markdown, flags=re.MULTILINE | re.DOTALL)
    return with_docstrings(markdown) if page.file.src_uri == "api.md" else markdown


def _within_site(link: re.Match[str], source: Path) -> str:
    """A link to a file of the repository that the site does not have becomes plain text."""
    text, path, anchor = link.groups("")
    target = (source.parent / path).resolve()
    if target == README:
        return f"[{text}]({path.removeprefix('../').replace(README.name, 'index.md')}{anchor})"
    if target.exists() and not target.is_relative_to(DOCS):
        return text
    return f"[{text}]({path.removeprefix('docs/')}{anchor})"


def on_page_content(content: str, **_: object) -> str:
    """Formulas become MathML, which a browser draws with no script and no network."""
    return FORMULA.sub(
        lambda formula: convert(html.unescape(formula[2]), display="block" if formula[1] == "div" else "inline"),
        content,
    )
