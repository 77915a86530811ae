"""An `unfolding` under a quantifier is refused, or says of each value only what holds of it."""

import pytest
from support import twins

from choreo_tools import api

CLASS = """class C { int x; int y; ensures Perm(x, 1) ** Perm(y, 1) ** x == v;
  constructor(int v) { x = v; } } resource Q(C c) = Perm(c.x, 1); resource key(C c);"""
QUANTIFIED = r"requires (\forall* C o; o \in os; Perm(o.x, 1) ** Q(o)); void other(seq<C> os) { }"
MERGED, ZERO, INVERSE = "two permissions of one kind", "may be zero", "not itself the index"


def two_objects(body, scale="", read="c.x", is_outlined=False):
    """After a quantifier over two objects, their values are still their own."""
    unfolding = f"(unfolding {scale}P(c, p) in {read})"
    getter = f"{'' if is_outlined else 'inline'} pure int get(C c, zfrac p) = {unfolding};"
    needs = "requires P(c, p);" * is_outlined
    return rf"""{CLASS} resource P(C c, zfrac p) = {body}; {needs} {getter}
    requires |s| == 2 ** p > 0 ** P(s[0], p) ** P(s[1], p); void m(seq<C> s, zfrac p) {{
      boolean k = (\forall int i = 0 .. 2; get(s[i], p) > 0);
      assert get(s[0], p) == get(s[«0|1»], p); }}"""


SHARES = {
    "values": ("Value(c.x) ** Value(c.x)",),
    "unknown amounts": (r"p > 0 ** Perm(c.x, p\2) ** Perm(c.x, p\2)",),
    "halves": (r"Perm(c.x, 1\2) ** Perm(c.x, 1\2)", "[read]"),
    "instances": ("[read]Q(c) ** [read]Q(c)", "", "(unfolding [read]Q(c) in c.x)"),
    "one inside another": ("Perm(c.x, 1)", "[read]", "(unfolding [read]P(c, p) in c.x)"),
    "abstract instances": ("Perm(c.x, 1) ** key(c) ** key(c)",),
}
REFUSED = {name: (MERGED, twins(two_objects(*parts))[1]) for name, parts in SHARES.items()} | {
    "a range": (
        MERGED,
        r"""class D { int x, y; resource inv() = Value(x) ** Value(x); }
        choreography M(int N) { endpoints F[i := 0 .. N] = D();
          requires (\endpoint F[i := 0 .. N]; F[i].inv() ** Perm(F[i].y, 1));
          run { endpoint F[i := 0 .. N]: F[i].y := (unfolding F[i].inv() in F[i].x); } }""",
    ),
    "a predicate with the quantifier": (
        MERGED,
        CLASS + r"""resource P(C c) = Value(c.x) ** Value(c.x); resource all(seq<C> s) =
        |s| == 2 ** P(s[0]) ** P(s[1]) ** (\exists int i = 0 .. 2; unfolding P(s[i]) in true);""",
    ),
    "an instance that a let names": (
        MERGED,
        CLASS + r"""resource P(C c) = Value(c.x) ** Value(c.x);
        requires P(c) ** P(d) ** Perm(c.y, 1); void m(C c, C d) { assert (\forall int i = 0 .. 2;
          (\let C o = i == c.y ? c : d; unfolding P(o) in true)); }""",
    ),
    "a predicate that unfolds another": (
        MERGED,
        twins(
            two_objects("[read]Q(c) ** (unfolding [read]Q(c) in (unfolding [read]Q(c) in true))",
                        read="1")
        )[1],
    ),
    "no share of a field": (ZERO, twins(two_objects("Perm(c.x, p)", read="1"))[1] + QUANTIFIED),
    "no share of an instance": (ZERO, twins(two_objects("[p]Q(c)", read="1"))[1] + QUANTIFIED),
    "no share in a function": (
        ZERO,
        CLASS + QUANTIFIED + r"""resource P(C c, int k) = Perm(c.x, k == 0 ? 1 : 0);
        requires P(c, 0) ** P(c, 1);
        pure boolean f(C c) = (\forall int i = 0 .. 2; unfolding P(c, i) in true);""",
    ),
    "windows that hold the same object": (
        INVERSE,
        CLASS + r"""resource P(seq<C> s, int k) =
          0 <= k ** k < |s| ** (\forall* int j = k .. k + 1; Perm(s[j].x, 1\2));
        requires P(s, 0) ** P(s, 1) ** |s| == 2 ** s[0] == s[1]; void m(boolean b, seq<C> s) {
          if (b) { boolean t = (\forall int i = 0 .. 2; (unfolding P(s, i) in s[i].x) > 0);
            assert s[0] == s[1]; assert false; } }""",
    ),
}  # fmt: skip
TAKEN = {f"{name}, in a function": two_objects(*p, is_outlined=True) for name, p in SHARES.items()}
TAKEN |= {
    "one share": two_objects("Value(c.x) ** Value(c.y)", "[read]"),
    "an amount that may be zero": two_objects("p > 0 ** Perm(c.x, p)"),
    "a share of what is quantified": two_objects(r"Perm(c.x, 1\3)") + QUANTIFIED,
    "the same instance for each value": CLASS
    + r"""resource P(C c) = Value(c.x) ** Value(c.x);
    requires P(c) ** P(d); void m(C c, C d) {
      boolean k = (\forall int i = 0 .. 2;
        i == 0 ? unfolding P(c) in true : unfolding P(d) in true);
      assert (unfolding P(c) in c.x) == (unfolding P(«c|d») in «c|d».x); }""",
    "two whole ones": r"""class N { int x; N next; }
    resource list(N n) = Perm(n.x, 1) ** Perm(n.next, 1) ** (n.next != null ==> list(n.next));
    inline pure int second(N n) =
      unfolding list(n) in (n.next == null ? 0 : unfolding list(n.next) in n.next.x);
    requires |s| == 2 ** list(s[0]) ** list(s[1]); void m(seq<N> s) {
      boolean k = (\forall int i = 0 .. 2; second(s[i]) > 0);
      assert second(s[0]) == second(s[«0|1»]); }""",
    "arrays in a family": r"""class E { int[] a; ensures inv(); constructor();
    resource inv() = Perm(a, 1) ** a != null **
      a.length == 2 ** (\forall* int j = 0 .. 2; Perm(a[j], 1\2)); }
    choreography M(int N) { endpoints F[i := 0 .. N] = E();
      requires (\endpoint F[i := 0 .. N]; F[i].inv());
      run { assert (\chor (\forall int i = 0 .. N; unfolding F[i].inv() in F[i].a.length == «2|1»));
    } }""",
}


def verify(text, prover):
    return api.verify(api.parse_text(text), prover=prover, search=False, timeout=60)


@pytest.mark.parametrize("name", REFUSED)
def test_what_silicon_would_get_wrong_is_refused(name, prover):
    reason, text = REFUSED[name]
    with pytest.raises(api.CompileError) as raised:
        verify(text, prover)
    for diagnostic in raised.value.diagnostics:
        assert diagnostic.code == "cannot-emit" and reason in diagnostic.message
        assert diagnostic.position and diagnostic.notes


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (k % 4 > 0)) for k, n in enumerate(TAKEN)]
)
def test_the_rest_keeps_the_values_of_the_binder_apart(name, prover):
    right, wrong = twins(TAKEN[name])
    assert verify(right, prover).warnings == ()
    with pytest.raises(api.ProofError, match="assertion"):
        verify(wrong, prover)


def test_a_scale_that_may_be_zero_is_not_unfolded(prover):
    text = rf"""{CLASS} requires Q(c) ** |ps| == 2 ** ps[0] > 0 ** ps[1] «>|>=» 0;
    void m(C c, seq<zfrac> ps) {{ assume ps[0] <= 1 && ps[1] <= 1;
      assert (\forall int i = 0 .. 2; unfolding [ps[i]]Q(c) in true); }}"""
    right, wrong = twins(text)
    assert verify(right, prover).warnings == ()
    with pytest.raises(api.ProofError):
        verify(wrong, prover)


def test_read_of_an_unknown_scale_is_refused(prover):
    text = CLASS + "requires Q(c); void m(C c, frac p) { unfold [read]([p]Q(c)); }"
    with pytest.raises(api.CompileError, match="`read` times an amount that is not constant"):
        verify(text, prover)
