"""Make the tutorials' figures in docs/figures/, and renew the output that they and the README show, by running them.

Usage: python scripts/tutorial_figures.py [NAME ...], where a name is a page's, such as pointer or README. The default
is all.
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(PROJECT / "tests"))

from pages import SHOWN_OUTPUT, TUTORIALS, figures, run_blocks  # noqa: E402


def renew(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(PROJECT / "examples", "examples")
        printed = run_blocks(page)
        for figure in figures(page):
            print("wrote", shutil.copyfile(figure, PROJECT / "docs" / "figures" / figure))
    text = page.read_text(encoding="utf-8")
    text = SHOWN_OUTPUT.sub(lambda block: f"$ cvqpe {block['line']}\n{printed[block['line']]}", text)
    page.write_text(text, encoding="utf-8")


def main(names: list[str]) -> None:
    pages = {page.stem: page for page in [PROJECT / "README.md", *TUTORIALS]}
    if unknown := set(names) - pages.keys():
        sys.exit(f"There is no page called {min(unknown)}. They are {', '.join(pages)}.")
    for name in names or pages:
        renew(pages[name])


if __name__ == "__main__":
    main(sys.argv[1:])
