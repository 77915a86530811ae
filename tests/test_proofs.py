"""Programs that verify, each with a near twin that must not."""

import re

import pytest
from support import EXAMPLES, marked_line, twins

from choreo_tools import api

CLASSES = r"""
class C {
  int x, y;
  final int k;
  ensures Perm(x, 1) ** Perm(y, 1) ** x == v ** y == 0 ** k == v;
  constructor(int v) { x = v; y = 0; k = v; }
  context Perm(x, 1); ensures x == \old(x) + d; void add(int d) { x = x + d; }
  context Perm(y, 1); ensures y == \old(y) + 1 && \result == y; int next() { y++; return y; }
  context Perm(y, 1) ** Perm(o.x, 1\2); void peek(C o) { y = o.x; }
  requires Value(x); pure int get() = x;
}
"""
OWN = r"""
  requires Perm(a.x, 1) ** Perm(a.y, 1) ** Perm(b.x, 1) ** Perm(b.y, 1) ** a.x == 1 ** b.x == 2;
  requires (\endpoint F[i := 0 .. N]; Perm(F[i].x, 1) ** Perm(F[i].y, 1) ** F[i].x == i);
"""
SHARE = r"channel_invariant Perm(a.x, 1\2); communicate a.y -> b.y;"


def choreography(body, least=2, contract=OWN):
    return f"""{CLASSES}
requires N >= {least};
choreography P(int N) {{
  endpoint a = C(1); endpoint b = C(2); endpoint F[i := 0 .. N] = C(i);
  requires N >= {least}; {contract}
  run {{
    {body} // here
  }}
}}"""


def every(formula, lo="0"):
    return rf"assert (\endpoint F[i := {lo} .. N]; {formula});"


# In each, `«right|wrong»` marks the difference. The keys are the points of the rule reference.
TWINS = {
    "1 bystanders skip": ("assertion", "if (a.x == 1) { a.y := 5; } assert b.x == «2|3»;"),
    "2 outside the guard": (
        "branch-not-unanimous",
        "if (F[0].x == «0|1») { F[1].y := 1; }",
    ),
    "3 shared conjunct": ("branch-not-unanimous", "if (N > 1 && a.x == «1|2») { b.y := 1; }"),
    "4 index": ("out-of-bounds", "F[«N - 1|N»].x := 1;"),
    "4 range": ("out-of-bounds", "endpoint F[i := «N + 5|1» .. N + 1]: F[i].x := 1;"),
    "4 unused member": ("assertion", r"assert (\endpoint F[«0|N»]; N > 0);"),
    "5 named": ("branch-not-unanimous", "if (a.x == 7 && b.x == «7|2») {}"),
    "5 family": ("branch-not-unanimous", r"if ((\endpoint F[i := 0 .. N]; F[i].x < «0|1»)) {}"),
    "5 confined": ("permission", r"if (a.x == 1 && (\endpoint b; «b|a».x > 0)) {}"),
    "6 maintained": (
        "loop-unanimity-not-maintained",
        r"loop_invariant Perm(a.x, 1) ** Perm(b.x, 1) «** (\chor a.x + 1 == b.x)|»; "
        "while (a.x < 5 && b.x < 6) { a.add(1); b.add(1); }",
    ),
    "6 established": (
        "loop-unanimity-not-established",
        "loop_invariant Perm(a.x, 1) ** Perm(b.x, 1); while (a.x > 5 && b.x > «5|1») {}",
    ),
    "7 empty range": (
        "assertion",
        r"while ((\endpoint F[i := 0 .. 0]; true)) {} assert a.x == «1|2»;",
    ),
    "7 nested": (
        "assertion",
        r"if ((\endpoint F[i := 0 .. 0]; true)) { while (true) {} } assert a.x == «1|2»;",
    ),
    "8 separation": ("permission", every(r"Perm(F[i].x, 1\2) && Perm(F[i].x, «1\2|2\3»)")),
    "9 indexed guard": ("branch-not-unanimous", "if (F[0].x == 5 && F[1].x == «5|1») {}"),
    "10 read": ("permission", f"«{SHARE}|» b.y := a.x;"),
    "10 write": ("permission", f"{SHARE} «b.y|b: a.x» := 1;"),
    "10 half": ("permission", f"«|{SHARE}» a.x := 1;"),
    "10 method": ("precondition", f"«{SHARE}|» b.peek(a);"),
    "10 function": ("precondition", f"«{SHARE}|» b.y := a.get();"),
    "10 chor": ("permission", r"assert («\chor|\endpoint a;» a.x < b.x);"),
    "10 final": ("permission", "b.y := a.«k|y»;"),
    "11 distinct": ("assertion", r"assert (\chor F[0] != F[«1|0»] && F[0] != a && a != b);"),
    "12 arguments and old": (
        "assertion",
        "endpoint F[i := 0 .. N]: F[i].add(i); endpoint F[i := 0 .. N]: F[i].add(F[i].x); "
        + every("F[i].x == «4|3» * i"),
    ),
    "13 a small share is enough": (
        "permission",
        r"exhale (\endpoint F[i := 0 .. N]; Perm(F[i].x, «999\1000|1»)); "
        "communicate F[i := 0 .. N]: F[i].x -> F[i].y; " + every("F[i].x == i && F[i].y == i"),
    ),
    "14 shift in place": (
        "assertion",
        "communicate F[i := 0 .. N - 1]: F[i].x -> F[i + 1].x; "
        + every("F[i].x == «i - 1|0»", "1"),
    ),
    "15 self": ("self-send", "communicate «F[0].x -> F[0].y|a.x -> a.y»;"),
    "rotation": (
        "assertion",
        "communicate F[i := 0 .. N]: F[i].x -> F[(i + 1) % N].y; assert F[0].y == «N - 1|N»;",
    ),
    "stride": (
        "assertion",
        "communicate F[i := 0 .. N / 2]: F[i].x -> F[2 * i].y; assert N > 3 ==> F[2].y == «1|2»;",
    ),
    "square": ("not-injective", "communicate F[i := 0 .. 2]: F[i].x -> F[i * «i|(i - 1)»].y;"),
    "broadcast": (
        "assertion",
        "communicate a: a.x + i -> F[i := 0 .. N]: F[i].y; " + every("F[i].y == i + «1|2»"),
    ),
    "gather": ("not-injective", "communicate F[i := 0 .. «1|2»]: F[i].x -> a: a.y;"),
    "calls in a ranged message": (
        "assertion",
        "endpoint F[i := 0 .. N]: F[i].y := 3; "
        "communicate F[i := 0 .. N]: F[i].y + F[i].next() -> F[i].x; " + every("F[i].x == «7|8»"),
    ),
    "ranged assignment": ("permission", "endpoint F[i := 1 .. N]: F[i].y := F[«i|i - 1»].x;"),
    "hoisted index": (
        "division-by-zero",
        "if (F[0].x == 0) { if (N > 2) { F[1 / «(N - 1)|(N - 2)»].y := 1; } }",
    ),
}

SEQUENTIAL = {
    "division": (
        "assertion",
        "void f() { assert -7 / 2 == «-4|-3» && 7 / -2 == -3 && -7 % -2 == 1; }",
    ),
    "fractions": ("assertion", r"void f() { assert 1\2 + 1\2 == 1 && 1\2 «!=|==» 0; }"),
    "fraction range": (
        "ill-formed",
        r"given frac p; void g(); void f() { g() given { p = «1|3»\2 }; }",
    ),
    "by zero": ("division-by-zero", "requires n «>|>=» 0; int f(int n) { return 1 % n; }"),
    "null": ("null", "class K { void m(); } requires «k != null|true»; void f(K k) { k.m(); }"),
    "new array": (
        "out-of-bounds",
        "void f() { int[][] m = new int[2][3]; m[1][«2|3»] = m[0][0]; }",
    ),
    "order of evaluation": (
        "assertion",
        "void f() { C c = new C(1); int s = c.y + c.next() + c.y; assert s == «2|3»; }",
    ),
    "short circuit": (
        "assertion",
        "void f() { C c = new C(1); boolean t = false && c.next() > 0; assert c.y == «0|1»; }",
    ),
    "effect in a loop's test": (
        "assertion",
        "void f() { C c = new C(1); loop_invariant Perm(c.y, 1) ** c.y < 3; "
        "while (c.next() < 3) {} assert c.y == «3|2»; }",
    ),
    "early return": (
        "postcondition",
        r"ensures \result > 0; int f(int n) { while (true) { if (n > «0|-1») { return n; } } }",
    ),
    "race": (
        "permission",
        r"context Perm(c.x, 1); void f(C c) { "
        r"par (int i = 0 .. 2) context Perm(c.x, «1\2|1»); {} }",
    ),
    "thread frame": (
        "permission",
        "context Perm(c.x, 1); void f(C c) { "
        "par (int i = 0 .. 1) «context Perm(c.x, 1);|» { c.x = 1; } }",
    ),
    "lock": (
        "lock-invariant",
        "lock_invariant Perm(n, 1) ** n > 0; class L { int n; requires committed(this); "
        "void m() { lock this; n = n «+|-» 1; unlock this; } }",
    ),
    "join": (
        "permission",
        "class T { int n; context Perm(n, 1); run { n = 1; } } "
        "void f() { T t = new T(); fork t; «join t;|» t.n = 2; }",
    ),
    "predicate": (
        "permission",
        "resource p(C c) = Perm(c.x, 1); requires p(c); void f(C c) { «unfold p(c);|» c.x = 1; }",
    ),
    "axiom": (
        "assertion",
        r"adt A { pure int g(int n); axiom (\forall int n; g(n) > n); } "
        "void f() { assert A.g(1) > «1|2»; }",
    ),
    "sets and slices": (
        "assertion",
        r"void f() { assert 2 \in {1, 2} + {5 .. 7} && [1, 2, 3][1 ..][0 -> 9] == [9, «3|2»]; }",
    ),
    "measure": ("termination", "decreases «n|-n»; pure int f(int n) = n > 0 ? f(n - 1) : 0;"),
    "owned predicate": (
        "assertion",
        "class D { int x; resource p() = Perm(x, 1) ** x > 0; "
        "ensures p(); constructor() { x = 1; fold p(); } } "
        "choreography P() { endpoint a = D(); endpoint b = D(); requires a.p(); "
        r"run { assert (\endpoint «a|b»; unfolding a.p() in a.x > 0); } }",
    ),
    "owned array": (
        "permission",
        "class D { int[] xs; } choreography P() { endpoint a = D(); endpoint b = D(); "
        "requires Perm(a.xs, 1) ** Perm(b.xs, 1); run { a.xs := new int[2]; "
        r"channel_invariant \array(\msg, 2) «** Perm(\msg[*], 1)|»; "
        "communicate a.xs -> b.xs; b.xs[0] := 1; } }",
    ),
    "a lock has no owner": (
        "permission",
        "lock_invariant Perm(n, 1); class L { int n; "
        "ensures committed(this); constructor() { commit this; } "
        "requires committed(this); void m() { «|lock this; n = 1; unlock this;» } } "
        "choreography P() { endpoint a = L(); requires committed(a); run { a.m(); } }",
    ),
    "run has its own contract": (
        "assertion",
        "choreography P() { endpoint a = C(1); "
        "requires Perm(a.x, 1) «** a.x == 1|»; run { assert a.x == 1; } }",
    ),
    "method contract": (
        "precondition",
        "choreography P(int n) { endpoint a = C(1); "
        "requires k > 0; void m(int k) {} run { m(«1|n»); } }",
    ),
}

CASES = {name: (code, choreography(body)) for name, (code, body) in TWINS.items()}
CASES |= {name: (code, f"{CLASSES}{text} // here") for name, (code, text) in SEQUENTIAL.items()}


@pytest.mark.parametrize("name", CASES)
def test_twins(name, prover):
    code, text = CASES[name]
    right, wrong = twins(text)
    assert api.verify(api.parse_text(right), prover=prover, search=False).warnings == ()
    with pytest.raises(api.ProofError) as raised:
        api.verify(api.parse_text(wrong), prover=prover, search=False, timeout=120)
    (failure,) = raised.value.diagnostics
    assert (failure.code, failure.position.line) == (code, marked_line(wrong)), str(failure)
    assert not re.search(r"owns_|read_|_at\b|_run|Owner|sent", failure.message)


def test_the_endpoint_that_lacks_a_permission_is_named(prover):
    text = choreography("endpoint F[i := 1 .. N]: F[i].y := F[i - 1].x;")
    with pytest.raises(
        api.ProofError, match=r"`F\[i\]` may lack the permission to read the field `x`"
    ):
        api.verify(api.parse_text(text), prover=prover, search=False)


@pytest.mark.parametrize("option", ["unanimity", "confinement"])
def test_each_flag_turns_off_only_its_own_check(option, prover):
    bodies = {"unanimity": "if (a.x == 1 && b.x == 1) {}", "confinement": "b.y := a.x;"}
    assert api.verify(
        api.parse_text(choreography(bodies.pop(option))), prover=prover, **{option: False}
    )
    with pytest.raises(api.ProofError):
        api.verify(api.parse_text(choreography(*bodies.values())), prover=prover, **{option: False})


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("requires n > 0 && n < 0; void f(int n) { assert false; }", "unsatisfiable"),
        ("requires Perm(c.x, 1) ** Perm(c.x, 1); void f(C c) {}", "unsatisfiable"),
        ("adt A { pure int g(); axiom g() > g(); }", "unsatisfiable"),
        ("pure int f(int n) = n == 0 ? 1 : n * f(n - 1);", "termination"),
        (
            "choreography P() { endpoint a = C(1); void m() { assert false; } run {} }",
            "unused-method",
        ),
    ],
)
def test_a_proof_says_what_it_assumes(text, code, prover):
    warnings = api.verify(api.parse_text(CLASSES + text), prover=prover, search=False).warnings
    assert [warning.code for warning in warnings] == [code]


@pytest.mark.parametrize(
    "text",
    [
        "pure int f(int n) = f(n) + 1;",
        "ensures false; pure int f(int n) = n == 0 ? f(n - 1) : f(n - 1);",
    ],
)
def test_a_function_that_could_prove_anything_gives_no_verdict(text, prover):
    with pytest.raises(api.ToolError, match="may not terminate"):
        api.verify(api.parse_text(text), prover=prover, search=False)


def test_two_functions_cannot_vouch_for_each_other(prover):
    text = "ensures false; pure int f() = g(); ensures false; pure int g() = f();"
    with pytest.raises(api.ProofError, match="postcondition"):
        api.verify(api.parse_text(text), prover=prover, search=False)


def test_a_prover_works_again_after_a_time_out():
    with api.Prover() as prover:
        with pytest.raises(api.ToolError, match="timed out"):
            api.verify(
                api.parse(EXAMPLES / "ring_sum.pvl"), prover=prover, search=False, timeout=0.2
            )
        assert (
            api.verify(
                api.parse_text("void f() { assert 1 < 2; }"), prover=prover, search=False
            ).warnings
            == ()
        )
