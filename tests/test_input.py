"""Files as people save them, names that could collide, and programs that are large or broken."""

import codecs
import re
import resource
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, assert_reads_back, command, examples_count

from choreo_dialect.emit.pvl.reserved import RESERVED
from choreo_dialect.ir.trees import fingerprint
from choreo_dialect.support import limits
from choreo_tools import api

SWAP = (EXAMPLES / "swap.pvl").read_text() + "// café, with no newline"
SAVED = {
    "utf-8 with a mark": codecs.BOM_UTF8 + SWAP.encode(),
    "utf-16": SWAP.encode("utf-16"),
    "utf-16-be with no mark": SWAP.encode("utf-16-be"),
    "windows-1252": SWAP.encode("cp1252"),
    "crlf": SWAP.replace("\n", "\r\n").encode(),
    "cr": SWAP.replace("\n", "\r").encode(),
    "tabs": SWAP.replace("  ", "\t").encode(),
    "no-break spaces": SWAP.replace(" ", "\u00a0").encode(),
    "no-break spaces in windows-1252": SWAP.replace(" ", "\u00a0").encode("cp1252"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_file_reads_as_a_clean_one(form):
    assert api.emit(api.parse_text(SAVED[form])) == api.emit(api.parse_text(SWAP))


def assert_works(text, arguments, expected):
    module = api.parse_text(text)
    for projected in (module, api.project(module, "cp"), api.project(module, "ep")):
        printed = assert_reads_back(projected)
        assert api.emit(api.parse_text(api.emit(projected, "mlir"))) == printed
    for engine in ("local", "reference"):
        assert api.run(module, arguments, engine=engine) == expected


NAMED = """
class Channel {{
  int {0}; constructor(int {0}) {{ this.{0} = {0}; }} int {0}(int {0}) {{ return {0} + 1; }}
}}
choreography P(int {0}) {{
  endpoint F[other := 0 .. 2] = Channel({0});
  run {{ communicate F[{0} := 0 .. 1]: F[{0}].{0}({0}) -> F[{0} + 1].{0}; }}
}}"""
AWKWARD = [
    "i", "v_1", "self", "world", "rt", "me", "len", "lambda", "__init__", "result", "sender",
    "slot", "msg", "Channel", "sent", "F_to_F",
]  # fmt: skip
AWKWARD += ["a b", "é", "x'); print(\"", "$1$", "a.2", "%{0}<b>;"]


@pytest.mark.parametrize("name", sorted(RESERVED) + AWKWARD)
def test_any_name_works_in_backticks(name):
    assert_works(NAMED.format(f"`{name}`"), {name: 5}, {"F": [{name: 5}, {name: 1}]})


def test_awkward_names_stay_text_in_viper_and_mermaid(prover):
    for name in AWKWARD[-6:]:
        module = api.parse_text(NAMED.format(f"`{name}`"))
        assert (
            api.verify(module, generate_permissions=True, prover=prover, search=False).warnings
            == ()
        )
        label = api.emit(module, "mermaid").splitlines()[-1].partition(": ")[2]
        assert not re.search('[;<>%$"]', re.sub(r"#\d+;|<br/>", "", label))


@pytest.mark.parametrize("word", sorted(RESERVED))
def test_a_reserved_word_is_a_name_where_that_is_clear(word):
    text = f"class C {{ int {word}; void {word}(C c) {{ c.{word} = c.{word} + 1; c.{word}(c); }} }}"
    assert f"c.`{word}` = c.`{word}` + 1;" in assert_reads_back(api.parse_text(text))


def test_one_name_as_parameter_binder_and_quantifier():
    text = """class C { int v, v_1; constructor(int v, int v_1) { this.v = v; this.v_1 = v_1; } }
    choreography P(int i) {
      endpoint F[i := 0 .. i] = C(i, 10 * i);
      run {
        endpoint F[j := 0 .. i]: F[j].v := (\\exists int i = 0 .. j; i > 0) ? i : F[j].v_1;
      }
    }"""
    members = [{"v": 0, "v_1": 0}, {"v": 10, "v_1": 10}, {"v": 3, "v_1": 20}]
    assert_works(text, {"i": 3}, {"F": members})


def protocol(body):
    return f"class C {{ int x; }} choreography P(int n) {{ endpoint a = C(); run {{ {body} }} }}"


LARGE = {
    "sum": (protocol(f"a.x := {' + '.join(['a.x', '1'] * 1500)};"), 1500),
    "conjunction": (protocol(f"if ({' && '.join(['a.x < 1'] * 3000)}) {{ a.x := 1; }}"), 1),
    "else if": (
        protocol(" else ".join(f"if (a.x + n == {k}) {{ a.x := {k}; }}" for k in range(300))),
        299,
    ),
    "statements": (protocol("a.x := a.x + 1;" * 10_000), 10_000),
}


@pytest.mark.parametrize(
    "flags",
    [
        "--cp-project -t pvl",
        pytest.param("-t viper", marks=pytest.mark.slow),
        pytest.param("-p ep-project,cse -t pvl", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("name", LARGE)
def test_large_programs_compile(name, flags):
    done = command("choreo-opt", *flags.split(), input=LARGE[name][0])
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("name", LARGE)
def test_large_programs_run(name):
    text, result = LARGE[name]
    assert command("choreo", "run", "--arg", "n=299", input=text).stdout.split()[-1] == str(result)


TOO_LARGE = {
    "file": " " * (limits.MAX_FILE_BYTES + 1),
    "brackets": "pure int f() = " + "(" * 1_000_000,
    "blocks": "void f() " + "{" * 1_000_000,
    "signs": "pure boolean f() = " + "!" * 1_000_000 + "true;",
    "chain": "pure int f() = 1" + " + 1" * 50_000 + ";",
    "else if": "void f() { " + "if (true) {} else " * 5_000 + "{} }",
    "digits": "pure int f() = " + "9" * 100_000 + ";",
    "types": "void f(int" + "[]" * 200_000 + " x);",
    "generic types": "void f(" + "seq<" * 20_000 + "int" + ">" * 20_000 + " x);",
    "implications": "pure boolean f() = " + "true ==> " * 20_000 + "true;",
    "conditionals": "pure int f(boolean p) = " + "p ? 1 : " * 5_000 + "0;",
    "ir": '"builtin.module"() ({' * 100_000,
    "ir types": "pvl.method @f(%x: " + "!pvl.seq<" * 100_000,
    "closed ir types": "pvl.method @f(%x: "
    + "!pvl.seq<" * 2_000
    + "!pvl.int"
    + ">" * 2_000
    + ") {}",
    "dimensions": "void f() { assert new int" + "[1]" * 2_000 + " != null; }",
    "inlining": protocol("m0();").replace(
        "run",
        "".join(f"void m{k}() {{ m{k + 1}(); m{k + 1}(); }}" for k in range(40))
        + "void m40() {} run",
    ),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_past_a_limit_comes_a_quick_refusal(name):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    done = command("choreo", "check", input=TOO_LARGE[name], preexec_fn=cap)
    assert done.returncode == 1 and "[limit]" in done.stderr, done.stderr[:300]
    assert done.stderr.startswith("<stdin>:") and len(done.stderr) < 5_000


@pytest.mark.parametrize("name", ["chain", "dimensions"])
def test_a_limit_does_not_hide_a_duplicate(name):
    done = command("choreo", "check", input="void g() {} void g() {} " + TOO_LARGE[name])
    assert "[limit]" in done.stderr and "[duplicate-name]" in done.stderr, done.stderr[:300]


def binary(operators, *sides):
    return st.builds("({} {} {})".format, sides[0], st.sampled_from(operators.split()), sides[-1])


def choice(arm):
    return st.builds("({} ? {} : {})".format, BOOLS, arm, arm)


def form(template, *parts):
    return st.builds(template.format, *parts)


INTS = st.deferred(
    lambda: (
        st.sampled_from(["n", "1", "(-2)", "c.x"])
        | binary("+ - * / %", INTS)
        | form("(-{})", INTS)
        | choice(INTS)
        | form("|{}|", form("({})", SEQS))
        | form("{}[{}]", SEQS, INTS)
        | form("(unfolding q(c) in {})", INTS)
    )
)
SEQS = st.deferred(
    lambda: (
        st.just("s")
        | form("([{}])", INTS)
        | binary("::", INTS, SEQS)
        | binary("+", SEQS)
        | choice(SEQS)
    )
)
BOOLS = st.deferred(
    lambda: (
        st.just("p")
        | binary("&& || ==> == !=", BOOLS)
        | binary("< <= > ==", INTS)
        | binary("in \\in", INTS, SEQS)
        | form("(!{})", BOOLS)
        | choice(BOOLS)
        | form("(\\forall int n = {} .. 9; {})", st.just("0"), BOOLS)
    )
)
RESOURCES = st.deferred(
    lambda: (
        st.just("q(c)")
        | form("Perm(c.x, {} \\ {})", INTS, INTS)
        | binary("**", RESOURCES | BOOLS)
        | binary("==>", BOOLS, RESOURCES)
        | form("([{}]({}))", INTS, RESOURCES)
        | choice(RESOURCES)
    )
)


@settings(max_examples=examples_count(300))
@given(BOOLS | RESOURCES)
def test_printing_then_parsing_keeps_the_structure(expression):
    def structure(module):
        predicate = list(module.ops)[-1]
        return fingerprint(predicate.definition, {p: p.index for p in predicate.parameters})

    head = (
        "class C { int x; } resource q(C c) = true; resource r(int n, boolean p, seq<int> s, C c)"
    )
    module = api.parse_text(f"{head} = {expression};")
    assert structure(api.parse_text(api.emit(module))) == structure(module)


TOKENS = [
    re.findall(
        r"\\?\w+|:=|->|==>|\.\.|[=!<>]=|&&|\*\*|\|\||\S", re.sub("//.*", "", path.read_text())
    )
    for path in sorted(EXAMPLES.glob("*.pvl"))
]
VOCABULARY = sorted(
    {token for tokens in TOKENS for token in tokens} | RESERVED | {"∀", "{:", ":}", "`"}
)


@st.composite
def mutants(draw):
    tokens = list(draw(st.sampled_from(TOKENS)))
    for _ in range(draw(st.integers(1, 2))):
        at, kind = draw(st.integers(0, len(tokens) - 2)), draw(st.integers(0, 5))
        if kind < 3:
            # A word for another word often still parses, and so gets further.
            alike = [t for t in tokens if t[-1].isalnum() == tokens[at][-1].isalnum()]
            tokens[at] = draw(st.sampled_from(sorted(set(alike))))
        elif kind == 3:
            del tokens[at]
        elif kind == 4:
            tokens.insert(at, draw(st.sampled_from(VOCABULARY)))
        else:
            tokens[at : at + 2] = tokens[at + 1], tokens[at]
    return " ".join(tokens)


@settings(max_examples=examples_count(500))
@given(mutants())
def test_a_mutant_compiles_or_gets_a_located_error(text):
    try:
        module = api.parse_text(text, "mutant.pvl")
    except api.CompileError as error:
        assert error.diagnostics and all(d.position for d in error.diagnostics)
        return
    for projection in ("cp", "ep"):
        projected = api.project(module, projection)
        assert_reads_back(projected)
        assert api.emit(projected, "viper")
    with suppress(api.CompileError):
        assert api.emit(module, "python") and api.emit(module, "mermaid")
