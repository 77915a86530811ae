"""Strings, floats, enumerations, options, tuples and maps, from `--arg` to the final state."""

import json
import math

import pytest
from support import ENGINES, assert_reads_back, command

from choreo_tools import api

PRELUDE = "enum Op { Put, Get } class Box<T> { T item; T twice(T x); }"

# A type, a value as JSON, and what a field of that type starts with.
VALUES = [
    ("string", 'é\n"\0😀', ""),
    ("float64", -0.0, 0.0),
    ("seq<float64>", ["NaN", "-Infinity", 1e308], []),
    ("Op", "Get", None),
    ("option<int>", 0, None),
    ("option<Op>", {"Some": None}, None),
    ("option<option<option<int>>>", {"Some": {"Some": None}}, None),
    ("option<map<string, Op>>", {"Some": None}, None),
    ("tuple<string, tuple<boolean, float64>>", ["a", [True, 0.5]], ["", [False, 0.0]]),
    ("map<int, string>", {"-1": "a", "2": "b"}, {}),
    ("map<tuple<int, int>, set<Op>>", [[[1, 2], ["Get", "Put"]]], {}),
    ("set<map<string, int>>", [{"a": 1}, {}], []),
]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_value_comes_out_as_it_went_in(engine):
    fields = " ".join(f"{type} v{n};" for n, (type, *_) in enumerate(VALUES))
    parameters = ", ".join(f"{type} p{n}" for n, (type, *_) in enumerate(VALUES))
    steps = " ".join(f"communicate a: p{n} -> b.v{n};" for n in range(len(VALUES)))
    module = api.parse_text(
        f"{PRELUDE} class C {{ {fields} }} choreography P({parameters}) "
        f"{{ endpoint a = C(); endpoint b = C(); run {{ {steps} }} }}"
    )
    arguments = {f"p{n}": value for n, (_, value, _) in enumerate(VALUES)}
    state = api.run(module, arguments, engine=engine)
    assert json.dumps([*state["b"].values()]) == json.dumps([*arguments.values()])
    assert json.dumps([*state["a"].values()]) == json.dumps([start for *_, start in VALUES])


def computing(type, expression):
    return (
        f"{PRELUDE} class C {{ {type} r; }} pure T same<T>(T x) = x; "
        f"choreography P(float64 zero, int n) "
        f"{{ endpoint a = C(); run {{ a.r := {expression}; }} }}"
    )


RESULTS = [
    ("string", '"a" + "b"', "ab"),
    ("seq<float64>", "[1 / zero, 1 / -zero, zero / zero]", ["Infinity", "-Infinity", "NaN"]),
    ("seq<float64>", "[0.1 + 0.2, 1.0 * n / 2, 1.0 * (10 ^^ 400)]", [0.1 + 0.2, 1.5, "Infinity"]),
    ("seq<boolean>", "[zero / zero == zero / zero, zero == -zero]", [False, True]),
    ("seq<boolean>", "[[zero / zero] == [zero / zero], [zero] == [-zero]]", [True, False]),
    ("seq<boolean>", r"[zero / zero \in [zero / zero], zero \in [-zero]]", [True, False]),
    ("seq<int>", "[-1 % 5, -7 / 2, 7 / -2, 2 * 3 ^^ 2, 2 ^^ n ^^ 2]", [4, -4, -3, 18, 64]),
    ("seq<int>", "[1 .. 5].removeAt(1).tail", [3, 4]),
    ("seq<boolean>", "[{1}.subsetOf({1, 2}), {1, 2}.difference({2}) == {1}]", [True, True]),
    (
        "map<int, int>",
        "map<int, int>{1 -> 2, 1 -> 3, 4 -> 5}.remove(4).add(n, 0)",
        {"1": 3, "3": 0},
    ),
    ("set<int>", "map<int, int>{1 -> 2}.keys.union(map<int, int>{1 -> 7}.values)", [1, 7]),
    ("seq<int>", "[Some(n).get, same<option<int>>(None).getOrElse(9)]", [3, 9]),
    ("boolean", "Some(same<Op>(null)).isEmpty", False),
    ("Op", "tuple<Op, Op>{Put, Op.Get}.snd", "Get"),
]


@pytest.mark.parametrize(("type", "expression", "expected"), RESULTS)
def test_an_operation_gives_its_value(type, expression, expected):
    module = api.parse_text(computing(type, expression))
    printed = api.parse_text(assert_reads_back(module))
    stored = api.parse_text(api.emit(module, "mlir"), "stored.mlir")
    for version, engine in ((module, "reference"), (printed, "local"), (stored, "local")):
        assert api.run(version, {"zero": 0, "n": 3}, engine=engine)["a"]["r"] == expected


@pytest.mark.parametrize("engine", ["reference", "local"])
@pytest.mark.parametrize(
    ("expression", "code"),
    [
        ("map<int, int>{1 -> 2}[n]", "out-of-bounds"),
        ("same<option<int>>(None).get", "null"),
        ("[0 .. n].removeAt(n).head", "out-of-bounds"),
        ("[n .. 0].head", "out-of-bounds"),
        ("2 ^^ (-n)", "ill-formed"),
        ("|[0 .. 10 ^^ 20]|", "limit"),
    ],
)
def test_a_partial_operation_fails_at_its_line(expression, code, engine):
    with pytest.raises(api.RunError) as raised:
        api.run(api.parse_text(computing("int", expression)), {"zero": 0, "n": 3}, engine=engine)
    (diagnostic,) = raised.value.diagnostics
    assert (diagnostic.code, diagnostic.position.line) == (code, 1)


@pytest.mark.parametrize(
    ("type", "value", "message"),
    [
        ("Op", "Delete", "expected Op (Put, Get)"),
        ("string", 1, "expected string"),
        ("string", "\ud800", "expected string"),
        ("float64", True, "expected float64"),
        ("tuple<int, int>", [1], "expected tuple<int, int>"),
        ("map<int, int>", {"one": 1}, "expected int"),
        ("option<int>", {"Some": None}, "expected int"),
    ],
)
def test_a_wrong_argument_is_named(type, value, message):
    module = api.parse_text(f"{PRELUDE} choreography P({type} p) {{ run {{}} }}")
    with pytest.raises(api.UsageError, match="the argument `p`") as raised:
        api.run(module, {"p": value})
    assert message in str(raised.value)


WITH_IMPL = f"""{PRELUDE}
pure tuple<Op, map<string, option<float64>>> look(map<string, int> m, option<Op> o);
class C {{ tuple<Op, map<string, option<float64>>> r; }}
choreography P() {{
  endpoint a = C(); endpoint b = C(); endpoint s = Box<string>(); endpoint i = Box<int>();
  run {{
    communicate a: look(map<string, int>{{"x" -> 2}}, Some(Get)) -> b.r;
    s.item := s.twice("ab"); i.item := i.twice(4);
  }}
}}"""
IMPL = """
import enum
Op = enum.Enum("Op", "Put Get")
def look(m, o):
    return [Op[o], {"root": m["x"] ** 0.5, "none": None, "whole": 1}]
class Box:
    def twice(self, x):
        return x + x
"""


@pytest.mark.parametrize("engine", ENGINES)
def test_python_takes_and_gives_data(engine, tmp_path):
    (impl := tmp_path / "work.py").write_text(IMPL)
    state = api.run(api.parse_text(WITH_IMPL), {}, engine=engine, impl=impl)
    assert state["b"]["r"] == ["Get", {"none": None, "root": math.sqrt(2), "whole": 1.0}]
    assert (state["s"]["item"], state["i"]["item"]) == ("abab", 8)


def test_a_message_is_converted_as_an_assignment_is():
    text = "class C { option<float64> o; } choreography P() { endpoint a = C(); endpoint b = C();"
    state = api.run(api.parse_text(text + "run { communicate a: Some(1) -> b.o; } }"), {})
    assert repr(state["b"]["o"]) == "1.0"


def test_python_cannot_change_a_map(tmp_path):
    (impl := tmp_path / "work.py").write_text(IMPL.replace("    return [", "    m.clear(); ["))
    with pytest.raises(api.RunError, match="a map cannot be changed"):
        api.run(api.parse_text(WITH_IMPL), {}, impl=impl)


def test_the_final_state_is_strict_json(tmp_path):
    (path := tmp_path / "p.pvl").write_text(computing("float64", "zero / zero"))
    done = command("choreo", "run", path, "--arg", "zero=0", "--arg", "n=1", "--json")
    assert done.stdout == '{"a": {"r": "NaN"}}\n'


def test_a_name_that_is_not_ascii_reads_back_from_ir():
    module = api.parse_text("class C {} choreography P() { endpoint `né` = C(); run {} }")
    assert api.run(api.parse_text(api.emit(module, "mlir"), "stored.mlir"), {}) == {"né": {}}


@pytest.mark.filterwarnings("error")
def test_python_takes_a_case_that_is_compared_with_null_without_a_warning():
    module = api.parse_text(f"""{PRELUDE} class C {{ boolean x; boolean y; }} choreography P() {{
      endpoint a = C(); run {{ a.x := Op.Put == null; a.y := null != Op.Get; }} }}""")
    assert api.run(module) == {"a": {"x": False, "y": True}}
