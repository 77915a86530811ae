"""Valid PVL is accepted with its meaning or refused by name, and is printed as VerCors reads it."""

import pytest
from support import assert_reads_back

from choreo_tools import api


def codes(text):
    try:
        assert_reads_back(api.parse_text(text))
    except api.CompileError as error:
        return [diagnostic.code for diagnostic in error.diagnostics]
    return []


def assert_runs(text, **expected):
    """The fields of the endpoint `a` end with these values, also once the program is printed."""
    module = api.parse_text(text)
    for version in (module, api.parse_text(assert_reads_back(module))):
        for engine in ("reference", "local"):
            state = api.run(version, {}, engine=engine)["a"]
            assert {field: state[field] for field in expected} == expected, engine


def in_method(members, body):
    return f"""class C {{ {members} void m() {{ {body} }} }}
    choreography P() {{ endpoint a = C(); run {{ a.m(); }} }}"""


# Evaluation is left to right, and once

COUNTER = r"""
int n, r; seq<int> s; int[] xs;
int next() { n = n + 1; return n - 1; }
seq<int> three() { n = n + 1; return [n, n + 1, n + 2]; }
int[] cells() { n = n + 1; xs = new int[3]; return xs; }
C me() { n = n + 1; return this; }
pure boolean yes() = true;
int pair(int x, int y) { return 10 * x + y; }
"""
# `@` is the object. Each has its value, and the number of calls.
IN_ORDER = {
    "[7, 8, 9][@.next() .. @.next()][0]": (7, 2),
    "[7, 8, 9][@.n .. @.next() + 1][0]": (7, 1),
    "|[7, 8, 9][@.next() .. @.n]|": (1, 1),
    "@.three()[@.next() .. @.next()][0]": (2, 3),
    "[@.n, 5][@.next() .. @.next()][0]": (0, 2),
    "@.n + |[7, 8, 9][@.next() .. @.next()]| + 10 * @.n": (21, 2),
    "@.n == 0 ? |[7, 8, 9][@.next() .. @.next()]| : 9": (1, 2),
    "@.n == 1 ? |[7, 8, 9][@.next() .. @.next()]| : 9": (9, 0),
    "@.three().contains(@.next()) ? 1 : 0": (1, 2),
    "[@.n].contains(@.next()) ? 1 : 0": (1, 1),
    "[@.next()].contains(@.n) ? 1 : 0": (0, 1),
    "{@.next() + 1}.contains(@.next()) ? 1 : 0": (1, 2),
    r"@.next() + 1 \in @.three() ? 1 : 0": (0, 2),
    "@.three().take(@.next()).size": (1, 2),
    "@.three().update(@.next(), @.next())[1]": (2, 3),
    "@.three()[@.next() -> @.next()][1]": (2, 3),
    "(@.next() :: @.three() ++ @.next())[4]": (2, 3),
    "|{@.next() .. @.next()}|": (1, 2),
    "@.three().head": (1, 1),
    "@.three().isEmpty ? 1 : 0": (0, 1),
    "@.me().pair(@.next(), @.next())": (12, 3),
    r"\array(@.cells(), 2 + @.n) ? 1 : 0": (1, 1),
}


@pytest.mark.parametrize("expression", IN_ORDER)
def test_an_expression_is_evaluated_left_to_right(expression):
    r, n = IN_ORDER[expression]
    assert_runs(in_method(COUNTER, f"r = {expression.replace('@', 'this')};"), r=r, n=n)
    head = f"class C {{ {COUNTER} }} choreography P() {{ endpoint a = C(); endpoint b = C();"
    value = expression.replace("@", "a")
    assert_runs(f"{head} run {{ a.r := {value}; }} }}", r=r, n=n)
    assert_runs(
        f"{head} run {{ communicate b.r <- {value}; communicate b.r -> a.r; }} }}", r=r, n=n
    )


STATEMENTS_IN_ORDER = {
    "xs = new int[3]; xs[next()] = next(); r = xs[0];": (1, 2),
    "xs = new int[3]; xs[n]++; r = xs[0];": (1, 0),
    "me().r = next();": (1, 2),
    r"assert \array(cells(), 3);": (0, 1),
    "assert next() < next(); r = n;": (2, 2),
    "while (|[7, 8][next() .. next()]| > 0) { r++; }": (1, 4),
    "par (int i, j = next() .. next()) {}": (0, 2),
}


@pytest.mark.parametrize("body", STATEMENTS_IN_ORDER)
def test_a_statement_is_evaluated_left_to_right(body):
    r, n = STATEMENTS_IN_ORDER[body]
    assert_runs(in_method(COUNTER, body), r=r, n=n)


PROVED_COUNTER = r"""class C {
  int n; seq<int> s;
  context Perm(n, 1); ensures n == \old(n) + 1 && \result == \old(n);
  int next() { n = n + 1; return n - 1; }
  given int x; given int y; ensures \result == y - x; int gap();
}"""
# Each with the claim that holds, and the one that the other order would give.
PROOFS_IN_ORDER = {
    "slice": (
        """void main() {{ C c = new C(); c.n = 0;
          seq<int> s = [7, 8, 9][c.next() .. c.next()]; assert |s| == {}; }}""",
        (1, 0),
    ),
    "slice in a choreography": (
        """choreography P() {{ endpoint a = C(); requires Perm(a.n, 1) ** Perm(a.s, 1); run {{
          a.n := 0; a.s := [7, 8, 9][a.next() .. a.next()]; assert |a.s| == {}; }} }}""",
        (1, 0),
    ),
    "given": (
        """void main() {{ C c = new C(); c.n = 0;
          int d = c.gap() given {{ y = c.next(), x = c.next() }}; assert d == {}; }}""",
        (-1, 1),
    ),
}


@pytest.mark.parametrize("name", PROOFS_IN_ORDER)
def test_a_proof_evaluates_left_to_right(name, prover):
    text, (right, wrong) = PROOFS_IN_ORDER[name]
    api.verify(api.parse_text(PROVED_COUNTER + text.format(right)), prover=prover)
    with pytest.raises(api.ProofError) as failure:
        api.verify(api.parse_text(PROVED_COUNTER + text.format(wrong)), prover=prover)
    assert [d.code for d in failure.value.diagnostics] == ["assertion"]


def test_a_choreography_refuses_given_calls_out_of_order():
    text = PROVED_COUNTER + "choreography P() { endpoint a = C(); run { a.gap() given { @ }; } }"
    assert codes(text.replace("@", "y = a.next(), x = a.next()")) == ["unsupported"]
    assert codes(text.replace("@", "x = a.next(), y = a.next()")) == []
    assert codes(text.replace("@", "y = a.next(), x = 1")) == []
