"""Make the tutorials' figures in docs/figures/, by running the tutorials' own code blocks.

Usage: python scripts/tutorial_figures.py [NAME ...], where a name is a page's, such as pointer. The default is all.
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(PROJECT / "tests"))

from pages import TUTORIALS, figures, run_blocks  # noqa: E402


def main(names: list[str]) -> None:
    pages = {page.stem: page for page in TUTORIALS}
    if unknown := set(names) - pages.keys():
        sys.exit(f"There is no tutorial called {min(unknown)}. They are {', '.join(pages)}.")
    for name in names or pages:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(PROJECT / "examples", "examples")
            run_blocks(pages[name])
            for figure in figures(pages[name]):
                print("wrote", shutil.copyfile(figure, PROJECT / "docs" / "figures" / figure))


if __name__ == "__main__":
    main(sys.argv[1:])
