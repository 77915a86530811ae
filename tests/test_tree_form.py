"""The quick test for tree form may pass only what the full analysis would leave alone."""

from generator import choreographies
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, examples_count

from choreo_dialect import pvl
from choreo_dialect.ir import tree_form
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import walk
from choreo_tools import api

YIELDING = """
class C { int x; yields int k; int step() { k = x; x = x + 1; return x; } }
void f(C c) { int n = 0; c.x = n + c.step() yields { n = k } + c.x; n = c.x / n; }
"""
GALLERY = [path.read_text() for path in sorted(EXAMPLES.glob("*.pvl"))]
TEXTS = st.sampled_from([YIELDING, *GALLERY]) | choreographies().map(lambda case: case.text)


def may_sink(op):
    """Whether it can change places with the next operation, and still be defined before use."""
    following = op.next_op
    if not isinstance(op, pvl.Expression) or following is None or following.next_op is None:
        return False
    return not any(set(op.results) & set(inner.operands) for inner in walk(following))


def sink(op):
    following = op.next_op
    op.detach()
    following.parent.insert_op_after(op, following)


def is_left_alone(module, declaration):
    before = list(walk(declaration))
    try:
        tree_form._TreeForm(Symbols(module)).regions(declaration)
    except api.CompileError:
        return False
    return list(walk(declaration)) == before


def test_the_quick_test_agrees_with_the_full_analysis():
    seen = set()

    @settings(max_examples=examples_count(60))
    @given(TEXTS, st.sampled_from([None, "cp", "ep"]), st.randoms(use_true_random=False))
    def agree(text, projection, random):
        module = api.parse_text(text)
        module = api.project(module, projection) if projection else module
        for declaration in module.ops:
            movable = [op for op in walk(declaration) if may_sink(op)]
            if movable and random.random() < 0.7:
                sink(random.choice(movable))
            seen.add((tree_form._is_postfix(declaration), is_left_alone(module, declaration)))
            assert (True, False) not in seen

    agree()
    assert seen >= {(True, True), (False, False)}
