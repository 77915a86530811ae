"""
The operation reference of the dialect pages, made from the operations' docstrings and
constructors. `python tests/operations.py` writes it into the pages.
"""

import inspect
import re
from pathlib import Path

from choreo_dialect import chor, ep, pvl

DIALECTS = [pvl.PVL, chor.CHOR, ep.EP]
HEADING = "## Operations\n"
INTRODUCTION = """
In the examples `%i` and `%j` are integers, `%p` and `%q` booleans, `%s` is a sequence, `%a` an
array, `%o` an object, `%x` a place, `%e` an endpoint and `%F` a family. `%f` is a float, `%u` an
option, `%t` a tuple, `%m` a map and `%w` a set.
[Extending](../extending.md#making-operations) explains the constructors' arguments.

| Constructor | Attributes in Python | Meaning | Syntax |
| --- | --- | --- | --- |
"""


def described(kind):
    """The summary and the example in an operation's own docstring, each on one line."""
    summary, example = inspect.cleandoc(vars(kind)["__doc__"]).split("\n\n")
    return " ".join(summary.split()), " ".join(example.split())


def row(kind):
    parameters = list(inspect.signature(kind.__init__).parameters.values())[1:]
    shown = [p.name if p.default is p.empty else f"{p.name}=" for p in parameters]
    summary, example = described(kind)
    ir = kind.get_irdl_definition()
    parts = [name for name, _ in (*ir.operands, *ir.regions, *ir.results)] + list(ir.properties)
    attributes = ", ".join(f"`{name}`" for name in parts)
    cells = [f"`{kind.__name__}({', '.join(shown)})`", attributes, summary, f"`{example}`"]
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |\n"


def page_of(dialect):
    return Path(__file__).parents[1] / f"docs/dialects/{dialect.name}.md"


def with_reference(dialect):
    """The dialect's page as it should be. The reference is its last section."""
    prose = re.split(f"^{HEADING}", page_of(dialect).read_text(), flags=re.MULTILINE)[0]
    return prose + HEADING + INTRODUCTION + "".join(map(row, dialect.operations))


if __name__ == "__main__":
    for dialect in DIALECTS:
        page_of(dialect).write_text(with_reference(dialect))
