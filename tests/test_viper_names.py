"""A verdict does not depend on names, not even on those that the prover uses or derives."""

import random
import re

import pytest
from support import twins

from choreo_tools import api

# `A` and `B` are two names of one kind. Each program has one claim, with a false twin.
LIST = (
    r"class Node { Node next; } resource A(Node n) = Perm(n.next, 1) ** "
    r"(n.next != null ==> A(n.next)); requires A(n); decreases A(n); "
    r"pure int len(Node n) = \unfolding A(n) \in (n.next == null ? 1 : 1 + len(n.next)); "
)
PROGRAMS = {
    "let": r"pure int f(seq<int> s) = (\let seq<int> A = s; (\let seq<int> B = s + s; "
    r"|A| + 2 * |B| + 10 * |seq<int> {}|)); void m() { assert f([7]) == «5|15»; }",
    "quantifier": r"pure boolean f(seq<set<int>> s) = (\forall set<int> A, set<int> B; "
    r"A \in s && B \in s && 1 \in A ==> 1 \in «A + B|set<int> {}»); "
    r"void m() { assert f([{1}]); }",
    "functions": "pure int A(int v) = 1; pure int B(int v) = 2; "
    "void m() { assert A(0) + B(0) == «3|4»; }",
    "measure": LIST + r"ensures \result == «1|2»; pure int B(Node n) = 1;",
    "recursion": "requires n >= 0; decreases n; pure int A(int n) = n == 0 ? 0 : A(n - 1); "
    "void B(int n) { assert n == «n|0»; }",
    "types": "enum A { One, Two } adt B { pure B make(); } "
    r"context \array(a, 2) ** (\forall* int i = 0 .. 2; Perm(a[i], 1)); "
    r"context \array(b, 2) ** (\forall* int i = 0 .. 2; Perm(b[i], 1)); "
    "void m(A[] a, B[] b) { a[0] = A.One; b[0] = B.make(); assert a[«0|1»] == A.One; }",
}
PAIRS = [
    ("Seq_empty", "Seq_length"),
    ("Set_empty", "Map_empty"),
    ("div", "div_"),
    ("list", "PI_list"),
    ("g", "g_termination_proof"),
    ("S", "T"),
    ("FLD", "PRD"),
    ("decreasing", "bounded"),
    ("lambda", "choice"),
    ("result", "acc"),
    ("Int", "PredicateInstance"),
]
FAULTS = [
    ("let", PAIRS[0]),
    ("let", PAIRS[2]),
    ("quantifier", PAIRS[1]),
    ("functions", PAIRS[2]),
    ("measure", PAIRS[3]),
    ("types", PAIRS[5]),
]


def named(text, pair):
    return re.sub(r"\b[AB]\b", lambda letter: f"`{pair[letter[0] == 'B']}`", text)


def assert_only_the_true_twin_verifies(text, prover):
    right, wrong = map(api.parse_text, twins(text))
    assert api.verify(right, prover=prover, search=False).warnings == ()
    with pytest.raises(api.ProofError):
        api.verify(wrong, prover=prover, search=False)


@pytest.mark.parametrize(
    ("program", "pair"),
    [
        pytest.param(program, pair, marks=[pytest.mark.slow] * ((program, pair) not in FAULTS))
        for program in PROGRAMS
        for pair in PAIRS
    ],
    ids=str,
)
def test_a_name_of_the_provers_is_a_name_like_any_other(program, pair, prover):
    assert_only_the_true_twin_verifies(named(PROGRAMS[program], pair), prover)


@pytest.mark.parametrize("program", PROGRAMS)
def test_no_name_reaches_viper_without_its_length(program):
    dice = random.Random(program)
    pair = ["zz" + "".join(dice.choices("ab_01", k=length)) for length in (3, 12)]
    viper = api.emit(api.parse_text(twins(named(PROGRAMS[program], pair))[0]), "viper")
    for name in pair:
        found = re.findall(rf"(?<![\w$])(\w*{name}\w*)(\$\d+)?", viper)
        assert found and all(length == f"${len(stem)}" for stem, length in found)
