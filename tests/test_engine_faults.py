"""Programs that once ended differently on two engines, and others of their kinds."""

import json
import sys
from pathlib import Path

import pytest
from batch import Job, run_all
from support import command

from choreo_runtime.engines import Request
from choreo_runtime.stack import deeply
from choreo_tools import api

FOLDER = Path(__file__).parent / "faults" / "engines"
UNTOUCHED = {"F": [{"x": 0}, {"x": 0}]}


def chain(length):
    return deeply(json.loads, '{"next": ' * length + "null" + "}" * length)


# The arguments, the `--impl` file and the final state.
RIGHT = {
    "deep-recursion": ({"n": 2_000}, None, {"a": {"x": 2_001_000}}),
    "forall-domain": ({}, None, {"a": {"ok": True}}),
    "large-array": ({"n": 20_000, "T": 2}, None, {e: {"xs": None, "k": 2} for e in "ab"}),
    "mpi-adt-identity": (
        {},
        "mpi_adt.py",
        {
            "a": {"t": "tok", "back": "tok", "same": True},
            "b": {"t": "tok", "back": None, "same": False},
        },
    ),
    "mpi-array-length": (
        {},
        None,
        {"root": {"table": [0] * 3}, "F": [{"xs": [0] * 3, "n": 3}] * 2},
    ),
    "mpi-final-field": ({}, None, {"a": {"id": 7}, "b": {"x": 7}}),
    "mpi-impl-after-move": (
        {},
        "mpi_impl_after_move.py",
        {"a": {"xs": [0], "n": 1}, "b": {"xs": [0], "n": 0}},
    ),
    "mpi-impl-sorts-parameter": (
        {"xs": [2, 1]},
        "mpi_impl_sorts_parameter.py",
        {"a": {"xs": None, "sorted": False}, "b": {"xs": [1, 2], "sorted": True}},
    ),
    "mpi-quadratic-state": (
        {"n": 200},
        None,
        {"a": {"l": None, "k": 0}, "b": {"l": chain(200), "k": 0}},
    ),
    "mpi-sent-away": (
        {},
        None,
        {"a": {"box": {"v": 5}, "n": 300}, "b": {"box": {"v": 0}, "n": 300}},
    ),
    "mpi-write-after-send": ({}, None, {e: {"box": {"v": 1}, "x": 0} for e in "ab"}),
    "commit-operand": ({}, None, {"a": {"x": 1}}),
    "par-bounds-order": ({}, None, {"a": {"x": 1}}),
    "forall-equality": ({"k": 2}, None, {"a": {"r": True}}),
    "forall-membership": ({"xs": [-1, 0]}, None, {"a": {"r": True}}),
    "nested-range-bound": ({"k": 0}, None, {"F": [{"x": 1}, {"x": 0}]}),
    "chor-range-beyond-family": ({}, None, UNTOUCHED),
    "measure-before-guard": ({}, None, {"a": {"x": 0, "y": 0}}),
    "sender-search-hang": ({"M": 10**12}, None, UNTOUCHED),
    "sender-search-null": ({"xs": None}, None, UNTOUCHED),
}


def test_every_program_is_covered():
    assert {path.stem for path in FOLDER.glob("*.pvl")} == set(RIGHT)


def check_everywhere(cases, folder, ranks):
    """Each case is a module, its arguments, its `--impl` file, and what to assert of its state."""
    jobs = []
    for module, arguments, impl, check in cases:
        for engine in ("reference", "local"):
            check(api.run(module, arguments, impl=impl, engine=engine))
        jobs.append(Job(api.emit(module, "python"), Request(None, arguments, impl and str(impl))))
    jobs += [job._replace(is_synchronous=True) for job in jobs]
    for case, state in zip(cases * 2, run_all(jobs, ranks, folder), strict=True):
        case[-1](state)


def equals(name, right, look=lambda state: state):
    def check(state):
        assert look(state) == right, name

    return check


def test_each_program_has_its_right_result_on_every_engine(tmp_path):
    cases = [
        (api.parse(FOLDER / f"{name}.pvl"), arguments, impl and FOLDER / impl, equals(name, right))
        for name, (arguments, impl, right) in RIGHT.items()
    ]
    check_everywhere(cases, tmp_path, 2)


PRELUDE = """
adt T { }
class Box { int v; T data; resource state() = Perm(v, 1); }
class Maker { int number; constructor(Box last) { last.v = last.v + 1; number = last.v; } }
class C {
  final int id; int x, n; int[] xs; Box box; C peer; T t, u; seq<int> s;
  constructor(int k) { id = k; box = new Box(); }
  T make(int kind); T inner(T t); T wrap(Box box); Box unwrap(T t);
  int same(T t, T u); int size(T t); int is_kind(T t, int kind);
  void change(int[] xs, int how); void keep(int[] xs); void sort_kept(); void double(T t);
  void extend(Box box); int count(T t); void double_data(Box box);
}
"""
IMPL = """
import collections, dataclasses, enum, heapq, threading
import numpy

Pair = collections.namedtuple("Pair", "left right")
Colour = enum.Enum("Colour", "RED")
class Token:
    def __repr__(self): return "token"
@dataclasses.dataclass
class Record:
    items: list

@dataclasses.dataclass(frozen=True)
class Key:
    name: str
def knot():
    made = Token()
    made.table = {Key("self"): made}
    return made

MAKERS = [
    Token, object, lambda: Record([1]), lambda: Colour.RED, lambda: collections.deque([1, 2]),
    lambda: numpy.arange(5_000), lambda: numpy.arange(6)[::2], lambda: Pair(Token(), 2),
    lambda: {"a": [1]}, threading.Lock, lambda: (lambda: 1), knot,
]
CHANGES = [
    lambda xs: xs.sort(), lambda xs: xs.reverse(), heapq.heapify, lambda xs: xs.append(9),
    lambda xs: xs.insert(0, xs.pop()), lambda xs: xs.__setitem__(slice(1, 3), [7, 8]),
]

class C:
    def make(self, kind): return MAKERS[kind]()
    def inner(self, t): return t.left
    def wrap(self, box): return Pair(box, 0)
    def unwrap(self, t): return t.left
    def same(self, t, u): return int(t is u)
    def size(self, t): return int(sum(t))
    def is_kind(self, t, kind): return int(type(t) is type(MAKERS[kind]()))
    def change(self, xs, how): CHANGES[how](xs)
    def keep(self, xs): self.kept = xs
    def sort_kept(self): self.kept.sort()
    def double(self, t): t *= 2
    def extend(self, box): box.data["a"].append(2)
    def double_data(self, box): box.data[:] *= 2
    def count(self, t): return len(t["a"])
"""
SIGNAL = "communicate a: 0 -> b.n;"
THERE_AND_BACK = "communicate a.t -> b.t; communicate b.t -> a.u;"
READ_ALL = "b: b.s := [xs[0], xs[1], xs[2], xs.length];"
CHANGED = [[1, 2, 3, 3], [2, 1, 3, 3], [1, 3, 2, 3], [3, 1, 2, 4], [2, 3, 1, 3], [3, 7, 8, 3]]
# The statements, and what they leave in `b.s`. Each endpoint has a rank of its own.
KINDS = {
    "a permission that follows its object in a later message": (
        f"communicate a.box -> b.box; a.box.v := 4; {SIGNAL} b.s := [b.box.v];",
        [4],
    ),
    "a write that arrives by way of a third endpoint": (
        "communicate a.box -> b.box; a.box.v := 4; communicate a: 0 -> F[0].n; "
        "communicate F[0].n -> b.n; b.s := [b.box.v];",
        [4],
    ),
    "a stale copy that arrives after the write": (
        "communicate a.box -> F[0].box; communicate a.box -> b.box; b.box.v := 4; b.box := null; "
        "communicate b: 0 -> a.n; communicate F[0].box -> b.box; b.s := [b.box.v];",
        [4],
    ),
    "a scaled predicate": (
        "channel_invariant [1\\2]\\msg.state(); communicate a.box -> b.box; a.x := a.box.v; "
        "b.s := [b.box.v];",
        [0],
    ),
    "cells of one parameter with different owners": (
        f"a: xs[0] := 7; F[0]: xs[1] := 8; b: xs[2] := 9; {SIGNAL} communicate F[0].n -> b.n; "
        + READ_ALL,
        [7, 8, 9, 3],
    ),
    "the permission to an endpoint's own field": (
        "a.x := 4; channel_invariant Perm(\\sender.x, 1); communicate a: 0 -> b.n; "
        "b: b.s := [a.x];",
        [4],
    ),
    "an endpoint that is sent": (
        f"communicate a: a -> b.peer; a.x := 4; {SIGNAL} b.s := [b.peer.x, b.peer.id];",
        [4, 1],
    ),
    "final fields of a family": ("b: b.s := [F[0].id, F[1].id, |F|];", [3, 4, 2]),
    "constructors that share an object": (
        "communicate M[0].number -> b.x; communicate M[2].number -> b.n; "
        "b: b.s := [b.x, b.n, box.v];",
        [1, 3, 3],
    ),
    **{
        f"list operation {how}": (f"a: a.change(xs, {how}); {SIGNAL} {READ_ALL}", cells)
        for how, cells in enumerate(CHANGED)
    },
    "a list that Python code kept": (
        f"a: a.keep(xs); {SIGNAL} a.sort_kept(); {SIGNAL} {READ_ALL}",
        CHANGED[0],
    ),
    **{
        f"the type of opaque value {kind}": (
            f"communicate a.make({kind}) -> b.t; b.s := [b.is_kind(b.t, {kind})];",
            [1],
        )
        for kind in (4, 5, 7, 8, 11)
    },
    **{
        f"the identity of opaque value {kind}": (
            f"a.t := a.make({kind}); {THERE_AND_BACK} communicate a: [a.same(a.t, a.u)] -> b.s;",
            [1],
        )
        for kind in (0, 1, 2, 3, 4, 5, 6, 9, 10, 11)
    },
    "an identity inside an opaque value": (
        "a.t := a.make(7); communicate a.t -> b.t; communicate b.inner(b.t) -> a.u; "
        "communicate a: [a.u == a.inner(a.t) ? 1 : 0] -> b.s;",
        [1],
    ),
    "an object inside an opaque value": (
        f"communicate a.wrap(a.box) -> b.t; a.box.v := 4; {SIGNAL} b.s := [b.unwrap(b.t).v];",
        [4],
    ),
    "a NumPy array that is changed and sent again": (
        "a.t := a.make(5); communicate a.t -> b.t; communicate b: 0 -> a.n; a.double(a.t); "
        "communicate a.t -> b.t; b.s := [b.size(b.t)];",
        [4_999 * 5_000],
    ),
    "an opaque field that is changed in place": (
        "a.box.data := a.make(8); communicate a.box -> b.box; b.extend(b.box); "
        "communicate b: 0 -> a.n; communicate a: [a.count(a.box.data)] -> b.s;",
        [2],
    ),
    "a stale copy of an opaque field that was changed in place": (
        "a.box.data := a.make(5); communicate a.box -> b.box; communicate a.box -> F[0].box; "
        "communicate F[0].n -> b.n; b.double_data(b.box); communicate F[0].box -> b.box; "
        "b.s := [b.size(b.box.data)];",
        [4_999 * 5_000],
    ),
    "a large write that arrives by way of a third endpoint": (
        "communicate a.box -> b.box; a.box.data := a.make(5); communicate a: 0 -> F[0].n; "
        "communicate F[0].n -> b.n; b.s := [b.size(b.box.data)];",
        [4_999 * 2_500],
    ),
    "NumPy arrays that are compared": (
        "communicate a.make(5) -> b.t; "
        "b.s := [b.t == b.make(5) ? 1 : 0, b.t != b.make(6) ? 1 : 0];",
        [1, 1],
    ),
    "large messages in both directions at once": (
        "endpoint F[i := 0 .. 2]: F[i].t := F[i].make(5); "
        "communicate F[i := 0 .. 2]: F[i].t -> F[1 - i].u; "
        "communicate F[0]: [F[0].size(F[0].u)] -> b.s;",
        [4_999 * 2_500],
    ),
    "ranges behind their guards": (
        "b.s := [(\\forall int j; b.xs != null && 0 <= j && j < b.xs.length ==> false) ? 1 : 0, "
        "(\\exists int j, int k; 0 <= k && k < b.n && 0 <= j && j < 9 / b.n) ? 1 : 0, "
        "(\\exists int j; K < 9 && 0 <= j && j < K && j == -1) ? 1 : 0];",
        [1, 0, 0],
    ),
    "a search that decides who takes part": (
        "if (b.x == 0 && F[0].x == 0) { "
        "if (K < 3) { communicate F[i := 0 .. K]: 7 -> F[i * i].x; } } b.s := [1];",
        [1],
    ),
    "a check in a loop that is never entered": (
        "while (b.x > 0 && F[0].x > 0) { F[K].x := 1; } b.s := [1];",
        [1],
    ),
}


def of_kind(body):
    makers = "endpoints M[i := 0 .. 3] = Maker(box);" if "M[" in body else ""
    return api.parse_text(f"""{PRELUDE}
    choreography P(int[] xs, Box box, int K) {{
      endpoint a = C(1); endpoint b = C(2); endpoints F[i := 0 .. 2] = C(i + 3); {makers}
      run {{ {body} }}
    }}""")


def test_others_of_their_kinds(tmp_path):
    (impl := tmp_path / "impl.py").write_text(IMPL)
    arguments = {"xs": [3, 1, 2], "box": {}, "K": 10**12}
    cases = [
        (of_kind(body), arguments, impl, equals(name, right, lambda state: state["b"]["s"]))
        for name, (body, right) in KINDS.items()
    ]
    check_everywhere(cases, tmp_path, 3)


def test_a_value_that_cannot_be_pickled_cannot_be_used_on_another_rank(tmp_path):
    (impl := tmp_path / "impl.py").write_text(IMPL)
    module = of_kind("communicate a.make(9) -> b.t; b.x := b.size(b.t);")
    with pytest.raises(api.RunError, match="`pickle` cannot copy it"):
        api.run(module, {"xs": None, "box": None, "K": 0}, impl=impl, engine="mpi", ranks=2)


RECURSIONS = {
    "a function": "pure int depth(int n) = n == 0 ? 0 : 1 + depth(n - 1);",
    "a let": "pure int depth(int n) = n == 0 ? 0 : (\\let int m = n - 1; 1 + depth(m));",
    "a quantifier": """pure int depth(int n) =
      n == 0 || (\\forall int k = 0 .. 1; depth(n - 1) == n - 1) ? n : -1;""",
    "a constructor": """class Link { int below;
      constructor(int n) { if (n > 0) { Link l = new Link(n - 1); below = l.below + 1; } } }
      int depth(int n) { Link l = new Link(n); return l.below; }""",
}
SLOW = pytest.mark.slow


@pytest.mark.parametrize("engine", ["local", "mpi", pytest.param("reference", marks=SLOW)])
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[SLOW] * (name != "a function")) for name in RECURSIONS]
)
def test_a_recursion_of_200_000_calls(name, engine):
    module = api.parse_text(f"""{RECURSIONS[name]} class C {{ int x; }}
    choreography P() {{ endpoint a = C(); run {{ a.x := depth(200000); }} }}""")
    assert api.run(module, engine=engine) == {"a": {"x": 200_000}}


def test_the_reference_recurses_beyond_one_stack():
    module = api.parse(FOLDER / "deep-recursion.pvl")
    assert api.run(module, {"n": 25_000}, engine="reference") == {"a": {"x": 12_500 * 25_001}}


@SLOW
@pytest.mark.parametrize("engine", ["local", "reference", "mpi"])
def test_a_long_list_moves_and_is_printed(engine):
    arguments = [FOLDER / "mpi-quadratic-state.pvl", "--arg", "n=200000", "--engine", engine]
    done = command(sys.executable, "-m", "choreo_tools", "run", *arguments, "--json")
    assert (done.returncode, done.stdout.count('"next"')) == (0, 200_000)
