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
    api.verify(api.parse_text(PROVED_COUNTER + text.format(right)), prover=prover, search=False)
    with pytest.raises(api.ProofError) as failure:
        api.verify(api.parse_text(PROVED_COUNTER + text.format(wrong)), prover=prover, search=False)
    assert [d.code for d in failure.value.diagnostics] == ["assertion"]


def test_a_choreography_refuses_given_calls_out_of_order():
    text = PROVED_COUNTER + "choreography P() { endpoint a = C(); run { a.gap() given { @ }; } }"
    assert codes(text.replace("@", "y = a.next(), x = a.next()")) == ["unsupported"]
    assert codes(text.replace("@", "x = a.next(), y = a.next()")) == []
    assert codes(text.replace("@", "y = a.next(), x = 1")) == []


# Each form of PVL is accepted, or refused by name

PRELUDE = """class C {
  int v; C next; int[] cells;
  resource ok() = Perm(v, 1);
  void m();
}
"""


def statement(text):
    parameters = "int x, boolean p, C c, seq<int> s, set<int> u, int[] a, C[] cs"
    return f"{PRELUDE} void f({parameters}) {{ {text} x = x + 1; }} void g() {{}}"


def expression(text):
    """Once by itself, and once deep in a statement."""
    return statement(f"assert {text}; if (p) {{ inhale p && [p, {text}][0]; }}")


def declaration(text):
    return f"{PRELUDE} {text} void g() {{}}"


def choreographic(text, members=""):
    return f"""{PRELUDE} choreography P(int N) {{
      endpoint a = C(); endpoint F[i := 0 .. N] = C(); {members} run {{ {text} a.m(); }} }}"""


def table(wrap, forms):
    return [pytest.param(wrap(form), id=form) for form in forms.strip().split("\n")]


def with_each_type(types):
    return [
        pytest.param(wrap(text.replace("@", type)), id=text.replace("@", type))
        for type in types.split()
        for wrap, text in [
            (declaration, "@ f(@ y);"),
            (declaration, "class D { @ y; void m() { y = y; } }"),
            (statement, "@ y; @ z = y; z = y;"),
            (expression, r"(\forall @ y; y == y)"),
        ]
    ]


ACCEPTED = [
    *table(
        declaration,
        r"""
void f(int n, int[n] a, C[n][n + 1] b) { a[0] = b[0][0].v; }
given int[3] a; void f();
class L { L next; resource ok() = Perm(next, 1) ** next?.ok(); }
requires c.ok(); pure int get(C c) = 1 + \unfolding c.ok() \in c.v;
requires c.ok(); pure boolean get(C c) = !\unfolding c.ok() \in c.v > 0;
decreases n, s, u, c.ok(); pure int f(int n, seq<int> s, set<int> u, C c);
void par(); void f() { par(); }
void close(int open, int empty) { close(open, empty); }
pure boolean f(boolean p, boolean q) = p; pure boolean h(int a, int b) = f(a < b, a > (b));
""",
    ),
    *table(
        statement,
        r"""
for (int k = 0 .. x) {}
loop_invariant k <= x; decreases x - k; for (int k = -1 .. |s|) a[k] = k;
decreases x, s; loop_invariant p; while (p) {}
par () {}
par outer (int i = 0 .. x) requires p; { par (int j = 0 .. i) {} }
label l; assert \old[l](c.v) == 0;
assert u.contains(x) && s.contains(x) && u.size == 0 && u.isEmpty;
inhale c.next?.ok();
int map = 1; p = map < x;
""",
    ),
    *table(choreographic, "decreases a.v + F[0].v, N; while (a.v > 0) {}"),
    *table(
        choreographic,
        """
for (int k = 0 .. N) { a.v := k; }
for (int d = 1; d < N; d = 2 * d) { a.v := d; }
endpoint F[i := 0 .. N; i % 2 == 0]: F[i].v := 0;
communicate F[i := 0 .. N; i > 0]: F[i].v -> a: a.cells[i];
""",
    ),
    *table(
        lambda member: choreographic("", member),
        """
endpoints g[r := 0 .. N][c := 0 .. N] = C();
void pass(endpoint C giver, endpoint C taker) { }
""",
    ),
    *table(
        declaration,
        """
pure int size<T>(seq<T> s) = |s|;
void f<A, B>(A a, B b) {}
class Box<T> { T item; } void f(Box<int> b) { Box<C> c = new Box<C>(); }
class D { int m<T>(T t); }
enum Op { Put, Get } void f(Op o) { assert o == Op.Put; }
""",
    ),
    *table(
        expression,
        """
x ^^ 2 == 4
s == [0 .. x]
tuple<C, C>{c, c}.fst == c
Some(x) == None
s.removeAt(0) == s
s.slice(0, 1) == s.prepend(0).append(0)
u.union(u) == u
u.intersect(u) == u
u.difference(u) == u
u.subsetOf(u)
"a /* b" == "it's"
map<C, C>{c -> c} == map<C, C>{}
""",
    ),
    *with_each_type(
        "string float64 option<int> option<C> map<int,C> map<C,C> tuple<C,C> seq<option<C>> "
        "seq<string> option<C>[]"
    ),
]

REFUSED = [
    *table(
        declaration,
        r"""
class D { constructor<T>(T t) {} }
adt List<T> { pure List<T> nil(); } pure int f() = List<int>.size(List<int>.nil());
model M { int x; accessible x; modifies x; action a(); process p() = a(); }
axiom named { true }
prover_type T \smtlib `Int`;
prover_function int f(int x) \smtlib `abs`;
vesuv_entry { }
ghost int f() { return 1; }
class D { ghost int x; }
thread_local resource p() = true;
pure thread_local int f() = 1;
bip_annotation pure int f() = 1;
opaque pure int f() = 1;
class D { pure D +(D other) = this; }
class D { pure D right+(D other) = this; }
class D { static int x; }
class D { int[3] xs; }
int[3] f();
inline void f() {}
resource p() { return true; }
void f(resource r);
signals (C e) true; void f();
requires true; signals (C e) e != null; ensures true; void f();
kernel_invariant true; void f();
modifies x, y; void f();
accessible x; void f();
decreases; pure int f() = 1;
decreases assume; pure int f() = 1;
decreases p; pure int f(boolean p) = 1;
decreases n; void f(int n) {}
decreases n, n; void f(int n) {}
class D { decreases n; constructor(int n) {} }
context n > 0; pure int f(int n) = n;
context_everywhere n > 0; pure int f(int n) = n;
choreography P() { run; }
""",
    ),
    *with_each_type(
        "char float32 process any ref nothing bag<C> either<C,C> vector<int,3> pointer<C> type<C>"
    ),
    *table(
        expression,
        r"""
u == set<int> { k | int k; k == 1 }
u == set<int> { k + 1 | int k <- u, int j <- {1, 2}; k < j }
(x & 1) == 0
(x | 1) == 0
(x ^ 1) == 0
~x == 0
x << 1 == 0
x >> 1 == 0
x >>> 1 == 0
(int) x == 0
(C) c == c
c instanceof C
1.5 < 2.5f
0x1F == 31
'a' == '\''
b{1, 2} == b{t:int}
bag<C>{c} == bag<C>{}
vector<int>{1, 2} == x
s ++ (1, 2) == s
Left(x) == Right(x)
empty == empty
*a == 0
&x == null
u <= u
u > u
u.strictSubsetOf(u)
perm(c.v) == write
AutoValue(c.v)
HPerm(c.v, 1)
APerm(c.v, 1)
ArrayPerm(a, 0, 1, x, 1)
AddsTo(c, x)
Reducible(c.v, +)
Contribution(c.v, 1)
Perm(cs[*].v, 1)
Perm(c?.ok(), 1)
c.ok() -* c.ok()
[1\2][1\2]c.ok()
\unfolding c?.ok() \in p
reveal h(x) == 0
p with { x = 1; }
p then { x = 1; }
(\forall int i; {:1: s[i] :} == {:<: s[i] :})
(\sum int i; 0 <= i && i < x; i) == 0
(\forperm C d \in d.v; false)
(\asserting p; p)
(\assuming p)
\values(a, 0, x) == s
|\values(a, 0, x)| == 0
p || \choose(u) == 0
\matrix(a, x, x)
\pointer(a, x, 1)
\polarity_dependent(p, p)
\typeof(c) == \type(C)
\current_thread == \ltid + \gtid
\euclidean_div(x, 2) == \pow(x, 2)
""",
    ),
    *table(
        statement,
        r"""
goto end; label end;
requires p; label l;
assert \old[l](p); label l;
if (p) { label l; } assert \old[l](p);
if (*) { x = 1; } else { x = 2; }
int[x] b = a;
refute p;
refute x > 0;
if (p) refute x > 0; else refute !p;
ghost x = 1;
ghost int y = 1; x = y;
ghost { x = 1; }
package c.ok() -* c.ok() { }
apply c.ok() -* c.ok();
open c.ok();
close c.ok();
transfer c.ok();
witness c.ok();
csl_subject c;
spec_ignore { x = 1; spec_ignore }
send S, 1: Perm(c.v, 1);
recv S;
action(c, 1, c, c) { }
extract { x = 1; }
extract loop_invariant p; while (p) { }
frame requires p; ensures p; { x = 1; }
outline requires p; { }
invariant inv(p) { atomic(inv) { x = 1; } }
par t (int i = 0 .. x) { barrier(t; local, global) requires p; ensures p; { } }
par t (int i = 0 .. x) { barrier(t) { requires p; } }
par one { } and two { }
par (int i = 0 .. x) requires p; { } and (int j = 0 .. x) requires p; { }
par (int i = 0 .. x) a[i] = 0;
par (int i = 0 .. x) requires p; if (p) { }
par (int i = 0 .. x, int j = 0 .. i) { }
par (int i = 0 .. x) context_everywhere p; { }
parallel { block (int i = 0 .. x) requires p; { } block { } }
sequential { block { } }
block named { }
vec (int i = 0 .. x) { }
requires p; ensures p; for (int i = 0; i < x; i++) { }
context p; for (int i = 0 .. x) { }
decreases; while (p) { }
decreases assume; while (p) { }
decreases c.ok(); while (p) { }
fold c?.ok();
unfold [1\2]c?.ok();
assume \choose(u) == 0;
loop_invariant \pointer(a, x, 1); while (p) { }
c.m() with { x = 1; } then { x = 2; };
""",
    ),
]


@pytest.mark.parametrize("text", ACCEPTED)
def test_accepted(text):
    assert codes(text) == []


@pytest.mark.parametrize("text", REFUSED)
def test_refused_by_name(text):
    assert set(codes(text)) == {"unsupported"}


MISTAKES = {
    "x = x + ;": "syntax",
    "int local = 1 +;": "syntax",
    "c.send(1 +);": "syntax",
    "x = (x) \n x = 2;": "syntax",
    "a[0] \n x = 2;": "syntax",
    "x = |s| \n x = 2;": "syntax",
    "c.close();": "unknown-name",
    "x = s.sort();": "unknown-name",
    r"assert \old[l](p);": "unknown-name",
    "for (int k = 0 .. x) {} x = k;": "unknown-name",
    "for (boolean k = 0 .. x) {}": "type",
    "assert x?.ok();": "type",
    "lock_invariant p; while (p) {}": "misplaced",
}


@pytest.mark.parametrize("text", MISTAKES)
def test_a_mistake_is_not_taken_for_a_feature(text):
    assert codes(statement(text)) == [MISTAKES[text]]


def test_a_refusal_hides_no_syntax_error_in_another_declaration():
    assert codes("void f() { ghost {} } void g() { 1 +; }") == ["unsupported", "syntax"]


def test_a_choreographic_measure_names_no_endpoint():
    text = choreographic(r"decreases (\endpoint a; a.v); while (a.v > 0) {}")
    assert codes(text) == ["endpoint-position"]


GHOSTS = {
    "class D { yields int y; ensures y == 1; constructor() { y = 1; } }": "unsupported",
    "class D { ensures y == 1; yields int y; constructor(); }"
    "void f() { int x; D d = new D() yields { x = y }; d = null; }": "unsupported",
    "yields int y; ensures y == 1; pure int f() = y;"
    "void h() { int x; x = f() yields { x = y }; }": "unsupported",
    "class D { given int y; requires y > 0; run { assert y > 0; } }": "unsupported",
    "void f() { given int y; loop_invariant y > 0; while (y > 0) { y--; } }": "unsupported",
    "choreography P() { void m() {} run { m() given { y = 1 / 0 }; } }": "unsupported",
    "void f() { given int y; for (int k = 0 .. 2) { y--; } }": "unsupported",
    "void f() { par given int y; requires y > 0; { assert y > 0; } }": "unsupported",
    "given int y; requires y > 0; choreography P() { run { assert y > 0; } }": "unsupported",
    "choreography P() { given int y; requires y > 0; run { assert y > 0; } }": "unsupported",
    "choreography P() { given int y; void m() { assert y > 0; } run { m() given { y = 1 }; } }": (
        "unsupported"
    ),
    "choreography P() { run { given int y; while (y > 0) { assert y > 0; } } }": "unsupported",
    "choreography P() { endpoint a = C(); endpoint b = C();"
    "run { given int y; channel_invariant y > 0; communicate a: y -> b.v; } }": "misplaced",
    "given int y; resource p() = y > 0; requires p() given { y = 1 }; void f();": "misplaced",
    "given int y; lock_invariant y > 0; class D { int m() { return y; } }": "misplaced",
}


@pytest.mark.parametrize("text", GHOSTS)
def test_a_ghost_parameter_that_we_do_not_take_gives_one_error(text):
    assert codes(declaration(text)) == [GHOSTS[text]]


RANGED_FOR = {
    "for (int k = 1 .. 4) { r = r + k; }": (6, 0),
    "for (int k = 4 .. 1) { r++; }": (0, 0),
    "for (int k = next() .. next() + 2) { r++; }": (3, 2),
    "n = 3; for (int k = 0 .. n) { n++; r++; }": (3, 6),
    "int k = 2; for (int k = k .. k + 2) { r = r + k; } n = k;": (5, 2),
    "int hi = 2; for (int k = 0 .. hi) { hi++; for (int j = 0 .. k + 1) r++; }": (3, 0),
}


@pytest.mark.parametrize("body", RANGED_FOR)
def test_a_ranged_for_evaluates_its_bounds_once(body):
    r, n = RANGED_FOR[body]
    assert_runs(in_method(COUNTER, body), r=r, n=n)


def test_a_proof_knows_the_range_of_a_counter(prover):
    text = """void f(int n) {{
      int count = 0;
      loop_invariant count == k - 2;
      for (int k = 2 .. n) {{ assert 2 <= k && k < n; count++; }}
      assert count == {};
    }}"""
    api.verify(api.parse_text(text.format("(n < 2 ? 0 : n - 2)")), prover=prover)
    with pytest.raises(api.ProofError):
        api.verify(api.parse_text(text.format("n - 2")), prover=prover, search=False)


def test_unless_null_evaluates_its_object_once():
    assert_runs(in_method(COUNTER, "C c = null; r = c?.yes() && me()?.yes() ? 1 : 0;"), r=1, n=1)


# Overloads

OVERLOADS = r"""
pure int pick(rational r) = 1;
pure int pick(int r) = 2;
pure int near(seq<int> s) = 3;
class D {
  int v;
  constructor(frac r) { v = 1; }
  constructor(rational r) { v = 2; }
  constructor(int r) { v = 3; }
  static pure int of(rational r) = 4;
  static pure int of(int r) = 5;
}
class C {
  seq<int> s;
  pure int near(seq<rational> s) = 6;
  void m() {
    frac half = 1\2;
    s = [pick(1), pick(1\2), near([1]), near([1\2]), D.of(1), D.of(1\2)];
    s = s + [(new D(half)).v, (new D(1\2)).v, (new D(1)).v];
  }
}
choreography P() { endpoint a = C(); endpoint d = D(1); run { a.m(); } }
"""


def test_the_most_specific_overload_is_taken_also_once_printed():
    assert_runs(OVERLOADS, s=[2, 1, 3, 6, 5, 4, 1, 2, 3])
    printed = api.emit(api.parse_text(OVERLOADS))
    assert "static" not in printed and "near_1([1])" in printed


def test_a_call_keeps_its_callee_when_an_argument_gets_a_narrower_type():
    text = """pvl.function @f(%r: !pvl.rational) -> !pvl.int {}
    pvl.function @f.2(%r: !pvl.int) -> !pvl.int {}
    pvl.function @g() -> !pvl.int { pvl.definition {
      %0 = pvl.constant 1
      %1 = pvl.apply @f(%0) : !pvl.int
      pvl.yield %1
    } }"""
    printed = assert_reads_back(api.parse_text(text, "narrow.mlir"))
    assert "f_1(rational r);" in printed and "g() = f_1(1);" in printed
