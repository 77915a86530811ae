"""The docs say what the product does."""

import doctest
import re
import shutil
import subprocess
from typing import get_args

import pytest
from documents import PAGES, blocks, commands, side_of_diff
from support import ENVIRONMENT, EXAMPLES, ROOT, replaced

from choreo_dialect.diagnostics.codes import Code
from choreo_tools import api
from choreo_tools.plugin import UNIVERSE

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def output_of(line):
    done = subprocess.run(
        line,
        shell=True,
        env=ENVIRONMENT,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=300,
    )
    # Only the first proof on a machine says that it sets Silicon up.
    return re.sub(r"^choreo: (downloading|preparing) .*\n", "", done.stdout, flags=re.MULTILINE)


@each_page
def test_code_blocks(page, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for role, subject, language, text in blocks(page):
        if role == "file":
            (tmp_path / subject).write_text(text)
        elif role == "edit":
            old, new = side_of_diff(text, "-"), side_of_diff(text, "+")
            (tmp_path / subject).write_text(replaced((tmp_path / subject).read_text(), old, new))
        elif role == "from":
            assert text in (ROOT / subject).read_text()
        elif role == "output":
            assert output_of(subject) == text
        elif language == "console":
            for line, expected in commands(text):
                assert output_of(line) == expected, line
        elif language == "mlir":
            module = api.parse_text(text, "block.mlir")
            assert api.emit(module)
            if "chor.choreography" in text:
                assert api.run(module, {"N": 2}) == {"F": [{"x": 0}, {"x": 1}]}
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
            assert doctest.DocTestRunner().run(session).failed == 0


@each_page
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!https:)([^)#\s]*)#?([\w-]*)\)(?!`)", page.read_text()
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [h.lower().replace("`", "").replace(" ", "-") for h in headings]


def words_of(page):
    return set(re.findall(r"`([\w-]+)`", (ROOT / "docs" / page).read_text()))


def test_every_error_code_is_listed():
    listed = re.findall(r"^\| `([\w-]+)` \|", (ROOT / "docs/errors.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(get_args(Code))


def test_every_pass_and_target_is_listed():
    assert {*UNIVERSE.all_passes, *UNIVERSE.all_targets} <= words_of("commands.md")


def test_each_rule_is_where_the_reference_says():
    rules = re.findall(
        r"^\| \[(\w+)\]\((.*?)\)", (ROOT / "docs/rules.md").read_text(), re.MULTILINE
    )
    assert len(rules) == 11 + 18 + 14
    for name, source in rules:
        assert name in (ROOT / "docs" / source).read_text()
