"""The manual's pages, and running their ```python blocks and `$ cvqpe` lines in the working directory."""

import re
import shlex
from pathlib import Path

from support import PROJECT, cli

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]
TUTORIALS = [page for page in PAGES if page.parent.name == "tutorials"]
# A block with one command and the whole of its output. An excerpt has "…" in it.
SHOWN_OUTPUT = re.compile(
    r"(?<=```console\n)\$ cvqpe (?P<line>.*[^\\\n])\n(?P<output>(?:[^$`…\n][^…\n]*\n|\n)+)(?=```)"
)


def blocks(page):
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def figures(page):
    """The names of the files in docs/figures/ that a tutorial shows. Its blocks save them under those names."""
    return re.findall(r"\]\(\.\./figures/([^)\s]+)\)", page.read_text(encoding="utf-8"))


def run_blocks(page):
    """Return what each command printed, by its line."""
    names, printed = {}, {}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
            continue
        for line in re.findall(r"^\$ cvqpe (.*)", text.replace("\\\n", ""), re.MULTILINE):
            arguments, _, destination = line.partition(" > ")
            result = cli(*shlex.split(arguments, comments=True))
            assert result.exit_code == 0, f"cvqpe {line}\n{result.stderr}"
            if destination:
                Path(destination).write_text(result.stdout, encoding="utf-8")
            printed[line] = result.stdout
    return printed
