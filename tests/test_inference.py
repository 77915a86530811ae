"""`--infer` proves bare programs, adds no assumption, and blames only the user's text."""

from collections import Counter

import pytest
from bare import bare
from generator import choreographies
from hypothesis import given, settings
from support import EXAMPLES, command, marked_line, replaced, twins

from choreo_tools import api
from choreo_tools.attempts import Attempts, ProofOptions
from choreo_tools.inference import prove_with_inference
from choreo_tools.inference.equations import equations
from choreo_tools.inference.proposing import Proposer

QUICK = ("two_phase_commit",)
NAMES = [
    pytest.param(path.stem, marks=[] if path.stem in QUICK else [pytest.mark.slow])
    for path in sorted(EXAMPLES.glob("*.pvl"))
]


def verify(text, prover, **options):
    return api.verify(api.parse_text(text), infer=True, prover=prover, search=False, **options)


def proposed(text):
    """The program with all that is proposed, before any proof."""
    module = api.parse_text(text)
    Proposer(module).annotate()
    return api.emit(module)


@pytest.mark.parametrize("name", NAMES)
def test_a_bare_example_verifies(name, prover):
    assert verify(bare((EXAMPLES / f"{name}.pvl").read_text()), prover).warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "old", "new", "code"),
    [
        ("ring_sum", "[i := 0 .. N - 1]", "[i := 0 .. N]", "out-of-bounds"),
        ("ring_sum", "nodes[i + 1]: nodes[i + 1].inbox", "nodes[i / 2].inbox", "not-injective"),
        ("ring_sum", "]: nodes[i].total ->", "]: nodes[i + 1].total ->", "permission"),
        ("ring_sum", "hops = hops + 1", "hops = hops + own", "loop-unanimity-not-maintained"),
        ("scatter_gather", "root.results[i];", "root.results[0];", "not-injective"),
        ("butterfly", "0 .. N - d; i", "0 .. N; i", "out-of-bounds"),
        ("merge_sort", "nodes[mid].sorted", "nodes[hi].sorted", "out-of-bounds"),
        ("heat", "(r + 1) % R", "r + 1", "out-of-bounds"),
    ],
)
def test_a_seeded_fault_still_fails(name, old, new, code, prover):
    with pytest.raises(api.ProofError) as raised:
        verify(bare(replaced((EXAMPLES / f"{name}.pvl").read_text(), old, new)), prover)
    assert raised.value.diagnostics[0].code == code


def program(members, sorts, body, requires="true", ensures=""):
    return f"""class C {{ int k, x; {members} }}
    requires {requires}; choreography P(int n) {{ {sorts}
    {ensures}
    run {{
    {body}
    }} }}"""


A, AB = "endpoint a = C();", "endpoint a = C(); endpoint b = C();"
FG = "endpoints F[i := 0 .. n] = C(); endpoints G[i := 0 .. 2] = C();"
# In the twin that fails, the error is at the line that ends in `// here`.
TWINS = {
    "a linear relation": program(
        "",
        AB,
        "b.k := n;\nwhile (a.k < n && b.k > 0) { // here\na.k := a.k + 1; b.k := b.k - «1|2»; }",
    ),
    "lock step between families": program(
        "",
        FG,
        r"while ((\endpoint F[i := 0 .. n]; F[i].k < 3) && (\endpoint G[i := 0 .. 2]; G[i].k < 3))"
        " { // here\nF[i := 0 .. n].k := F[i].k + 1; G[i := 0 .. 2].k := G[i].k + «1|2»; }",
    ),
    "a value that was just sent": program(
        "boolean stop;",
        AB,
        "while (!a.stop && !b.stop) { // here\n"
        "a.k := a.k + 1; a.stop := a.k > n; communicate a: «a.stop|false» -> b.stop; }",
    ),
    "a loop in a method": program(
        "int[] xs; constructor(int size) { xs = new int[size]; }\n"
        "void fill(int count) { for (int j = 0; j < count; j++) {\nxs[j] = j; // here\n} }",
        "endpoint a = C(n);",
        "a.fill(«n|n + 1»);",
        "n >= 0",
    ),
    "a method that counts": program(
        "void add(int m) { int j = 0; while (j < m) { k = k + 2; j++; } }",
        A,
        "a.add(n);",
        "n >= 0",
        "ensures a.k == «2|3» * n; // here",
    ),
    "an inner loop that keeps the outer counter": program(
        "",
        AB,
        "while (a.k < n && b.k < n) { // here\na.x := 0; b.x := 0;"
        "while (a.x < 2 && b.x < 2) { a.x := a.x + 1; b.x := b.x + 1; }"
        "a.k := a.k + 1; b.k := b.k + «1|b.x»; }",
    ),
    "what a loop does not write": program(
        "",
        A,
        "a.x := n; while (a.k < a.x) { a.k := a.k + 1; }",
        "n >= 0",
        "ensures a.x == n && a.k == «n|0»; // here",
    ),
    "a summary with branches": program(
        "void clip(int v) { if (v > 9) { x = 9; return; } x = v; }",
        A,
        "a.clip(n);",
        "true",
        "ensures a.x <= «9|8»; // here",
    ),
    "an array that is sent": program(
        "int[] xs;",
        AB,
        "a.xs := new int[2]; communicate a.xs -> b.xs;\nb.xs[«1|2»] := 1; // here",
    ),
    "an abstract method": program(
        r"ensures \result «>|>=» 0; int some();", A, "a.x := 1 / a.some(); // here"
    ),
    "a fact that only seems to hold": program(
        "int part(int d) {\nreturn 10 / d; // here\n}",
        A,
        "a.x := a.part(n > 1000 ? «2|0» : 1);",
    ),
}


@pytest.mark.parametrize("name", TWINS)
def test_only_the_true_twin_verifies(name, prover):
    right, wrong = twins(TWINS[name])
    assert verify(right, prover).warnings == ()
    with pytest.raises(api.ProofError) as raised:
        verify(wrong, prover)
    assert raised.value.diagnostics[0].position.line == marked_line(wrong), str(raised.value)
    assert "<inferred>" not in str(raised.value)


WITH_AN_IDEA = r"""
requires 0 <= k && k <= |xs|;
pure int sum(seq<int> xs, int k) = k == 0 ? 0 : sum(xs, k - 1) + xs[k - 1];
class Source { seq<int> items; int k; constructor(seq<int> xs) { items = xs; } }
class Sink { int total, item, k; void add() { total = total + item; k = k + 1; } }
choreography Sum(seq<int> xs) {
  endpoint a = Source(xs); endpoint b = Sink();
  ensures b.total == sum(xs, |xs|);
  run {
    loop_invariant b.total == sum(xs, b.k);
    while (a.k < |xs| && b.k < |xs|) {
      communicate a.items[a.k] -> b.item;
      a.k := a.k + 1; b.add();
    }
  }
}"""


def test_the_printed_annotations_verify_with_no_flag(prover):
    module = api.parse_text(WITH_AN_IDEA)
    assert prove_with_inference(module, Attempts(ProofOptions(), prover, 120)).warnings == ()
    text = api.emit(module)
    assert "b.total == sum(xs, b.k)" in text
    assert api.verify(api.parse_text(text), prover=prover).warnings == ()


@pytest.mark.slow
def test_the_pass_prints_what_it_finds():
    done = command("choreo-opt", "-p", "infer-annotations", "-t", "pvl", input=WITH_AN_IDEA)
    assert "ensures k == \\old(k) + 1;" in done.stdout, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["swap", "ring_sum", "scatter_gather", "transpose", "kv_store"])
def test_an_annotated_example_still_verifies(name, prover):
    assert verify((EXAMPLES / f"{name}.pvl").read_text(), prover).warnings == ()


@pytest.mark.slow
def test_it_works_beside_generated_permissions(prover):
    text = twins(TWINS["an inner loop that keeps the outer counter"])[0]
    assert verify(text, prover, generate_permissions=True).warnings == ()


def test_it_adds_no_assumption_and_leaves_what_is_abstract():
    text = proposed(program("int some(C other);", A, "a.x := 1 / a.some(a);", "n > 0"))
    assert "assume" not in text and "inhale" not in text
    assert "\n\n  int some(C other);" in text
    assert "\n\nrequires n > 0;\nchoreography" in text


def test_what_nothing_calls_gets_no_precondition(prover):
    with pytest.raises(api.ProofError, match="divide by zero"):
        verify("class C { int x; void m(int d) { x = 1 / d; } }", prover)


def test_a_loop_gets_only_the_permissions_that_it_needs():
    text = proposed(program("int z;", A, "a.z := 1; while (a.k < n) { a.k := a.k + a.x + 1; }"))
    held = [
        line.strip() for line in text.splitlines() if "loop_invariant" in line and "Perm" in line
    ]
    assert held == [
        r"loop_invariant (\endpoint a; Perm(a.k, 1));",
        r"loop_invariant (\endpoint a; Perm(a.x, 1\2));",
    ]


def test_equations_put_each_column_in_terms_of_earlier_ones():
    columns = [[1, 1, 1], [0, 2, 4], [5, 4, 3], [0, 1, 4]]
    assert equations(columns) == {2: {0: -10, 1: 1, 2: 2}}


@pytest.mark.slow
def test_most_generated_programs_verify_when_bare(prover):
    """Hypothesis varies one example for a while, so every thirteenth is taken."""
    cases, outcomes = [], Counter()

    @settings(max_examples=390)
    @given(choreographies())
    def collect(case):
        cases.append(case)

    collect()
    for case in cases[12::13]:
        try:
            verify(bare(case.text), prover, timeout=30)
        except (api.ProofError, api.ToolError) as error:
            outcomes[error.diagnostics[0].code] += 1
        else:
            outcomes["verified"] += 1
    print(outcomes)
    assert outcomes["verified"] >= outcomes.total() / 2, outcomes


def test_a_method_that_only_calls_itself_assumes_nothing_of_its_arguments(prover):
    method = """class C { int x; }
    void m(C c, C d, int k) { c.x = 1; d.x = 2; assert c != d; if (k > 0) { m(c, d, k - 1); } }"""
    caller = "void f() { m(new C(), new C(), 2); }"
    api.verify(api.parse_text(method + caller), infer=True, prover=prover)
    with pytest.raises(api.ProofError):
        api.verify(api.parse_text(method), infer=True, prover=prover, search=False)
