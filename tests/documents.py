"""
Reads the code blocks of a page. A comment just before a block says what it is:

    file: NAME       the content of a file that later commands use
    edit: NAME       a diff to such a file
    from: PATH       an excerpt from a file of the project
    output: COMMAND  what a command prints
"""

import re
from typing import NamedTuple

from support import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("[a-z]*/README.md"), *ROOT.glob("docs/**/*.md")])
BLOCK = re.compile(r"^(?:<!-- (\w+): (.*) -->\n)?```(\w*)\n((?:.*\n)*?)```$", re.MULTILINE)


class Block(NamedTuple):
    role: str
    subject: str
    language: str
    text: str


def blocks(page):
    return [Block(*found) for found in BLOCK.findall(page.read_text(encoding="utf-8"))]


def commands(text):
    """Each `$ command` of a console block, with the output below it."""
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE)


def side_of_diff(text, sign):
    return "".join(line[1:] for line in text.splitlines(keepends=True) if line[0] in (" ", sign))
