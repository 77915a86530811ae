"""What someone who knows xDSL expects of a dialect and its passes."""

import sys
from collections import Counter
from dataclasses import dataclass
from functools import partial

import pytest
from message_count.tallying import TallyMessagesPass
from support import EXAMPLES, ROOT, command, replaced
from xdsl.context import Context
from xdsl.dialects.builtin import IntegerAttr, ModuleOp, UnknownLoc
from xdsl.parser import Parser
from xdsl.passes import ModulePass
from xdsl.pattern_rewriter import (
    GreedyRewritePatternApplier,
    PatternRewriterListener,
    PatternRewriteWalker,
)
from xdsl.rewriter import InsertPoint, Rewriter
from xdsl.utils.exceptions import VerifyException

from choreo_dialect import checks, chor, ep, pvl
from choreo_dialect.ir.builder import Builder
from choreo_dialect.ir.trees import walk
from choreo_passes import rules
from choreo_tools import api
from choreo_tools.opt import ChoreoOptMain
from choreo_tools.plugin import UNIVERSE
from choreo_tools.reading import new_context

GALLERY = sorted(EXAMPLES.glob("*.pvl"))
STORED = sorted((ROOT / "tests/stored").glob("*/*.mlir"))
SWAP = EXAMPLES / "swap.pvl"

IR = """
pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor implicit @constructor(%this: !pvl.ref<@C>) {}
  pvl.method @m(%this: !pvl.ref<@C>, %n: !pvl.int) { pvl.body { /* method */ } }
}
chor.choreography @P(%n: !pvl.int) {
  %a = chor.endpoint "a" {
    %o = pvl.new @C::@constructor() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  %b = chor.endpoint "b" {
    %o = pvl.new @C::@constructor() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  chor.run { pvl.body {
    chor.at %a { pvl.call @C::@m(%a, %n) }
    chor.at %a { %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int> pvl.write %x, %n }
    /* run */
  } }
}
"""


def ir(*changes):
    text = IR
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        text = replaced(text, old, new)
    return text.replace("/* method */", "").replace("/* run */", "")


# One notion of valid IR

BROKEN = {
    "there is no field": ("%a, @C::@x", "%a, @C::@y"),
    "is nothing that pvl.call can invoke": ("pvl.call @C::@m", "pvl.call @C::@other"),
    "does not fit the signature": ("@m(%a, %n)", "@m(%a)"),
    "can only stand inside chor.choreography": (
        "/* method */",
        "chor.at %this { pvl.call @C::@m(%this, %n) }",
    ),
    "cannot stand here in pvl.body": (
        "/* method */",
        "pvl.requires { %t = pvl.constant true pvl.yield %t }",
    ),
    "there is no pvl.class @D": ("/* method */", "%v = pvl.var : !pvl.place<!pvl.ref<@D>>"),
    "returns no value": ("/* method */", "pvl.return(%n)"),
    "`b` cannot act here": (
        "/* run */",
        "chor.if { %g = chor.expr %a { %t = pvl.constant true pvl.yield %t } : !pvl.bool "
        "pvl.yield %g } then { chor.at %b { pvl.call @C::@m(%b, %n) } } else {}",
    ),
}


@pytest.mark.parametrize("message", BROKEN)
def test_verify_and_our_tools_refuse_the_same(message):
    text = ir(*BROKEN[message])
    with pytest.raises(VerifyException, match=message):
        Parser(new_context(), text).parse_module().verify()
    with pytest.raises(api.CompileError, match=message):
        api.parse_text(text, "broken.mlir")


def test_stock_xdsl_opt_refuses_it_too():
    assert command("xdsl-opt", input=ir()).returncode == 0
    done = command("xdsl-opt", "--verify-diagnostics", input=ir("%a, @C::@x", "%a, @C::@y"))
    assert "there is no field @C::@y" in done.stdout


def first(module, kind):
    return next(op for op in walk(module) if isinstance(op, kind))


def write_a_boolean(module):
    write = first(first(module, chor.RunOp), pvl.WriteOp)
    Rewriter.insert_op(truth := pvl.ConstantOp(True), InsertPoint.before(write))
    write.operands[1] = truth.result


def drop_a_receiver(module):
    Rewriter.erase_op(first(module, chor.ReceiverOp))


def erase_a_used_value(module):
    Rewriter.erase_op(first(first(module, chor.RunOp), pvl.ReadOp), safe_erase=False)


def forget_to_insert(module):
    first(first(module, chor.RunOp), pvl.WriteOp).operands[1] = pvl.ConstantOp(1).result


def rename_a_field(module):
    first(module, pvl.FieldOp).sym_name = first(module, pvl.ClassOp).sym_name


ENTRY_POINTS = {
    "project": lambda module: api.project(module, "ep"),
    "verify": api.verify,
    "run": lambda module: api.run(module, {"x": 1, "y": 2}),
    "pass": lambda module: UNIVERSE.all_passes["cp-project"]()().apply(Context(), module),
    **{t: lambda module, t=t: api.emit(module, t) for t in (*UNIVERSE.all_targets, "mlir")},
}


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(
    "damage",
    [write_a_boolean, drop_a_receiver, erase_a_used_value, forget_to_insert, rename_a_field],
)
def test_broken_ir_gets_a_located_error_everywhere(damage, entry):
    module = api.parse(SWAP)
    damage(module)
    with pytest.raises(api.CompileError) as raised:
        ENTRY_POINTS[entry](module)
    assert raised.value.diagnostics[0].position.file == str(SWAP)


def opt_with(change, *arguments):
    @dataclass(frozen=True)
    class Mine(ModulePass):
        name = "mine"

        def apply(self, ctx, op):
            change(op)

    class Main(ChoreoOptMain):
        def register_all_passes(self):
            super().register_all_passes()
            self.register_pass("mine", lambda: Mine)

    return Main(args=[str(SWAP), *arguments])


def test_the_builder_says_what_is_wrong_and_where():
    module = api.parse(SWAP)
    b = Builder(first(module, chor.RunOp).location)
    with pytest.raises(api.CompileError, match="swap.pvl.*does not take int and boolean"):
        b.add(b.integer(1), b.boolean(True))
    with pytest.raises(api.CompileError, match="2 is no value"):
        b.add(b.integer(1), 2)
    with pytest.raises(VerifyException, match="must first stand in its class"):
        b.field(first(module, chor.EndpointOp).result, pvl.FieldOp("new", pvl.INT))


def test_a_builder_replaces_without_a_rewriter_and_by_an_operation():
    module = api.parse_text("pure int f(int n) = n + n; pure int g(int n) = 1;")
    b, old = Builder(), first(module, pvl.AddOp)
    b.replace(old, b.invoke(module.ops.last, [old.lhs]))
    assert "pure int f(int n) = g(n);" in api.emit(module)


def test_a_family_has_a_class():
    module = api.parse(EXAMPLES / "ring_sum.pvl")
    family = first(module, chor.FamilyOp).result
    assert checks.check(module).class_of(family.type) is first(module, pvl.ClassOp)


def test_the_example_pass_keeps_a_program_verified(prover):
    module = api.parse(SWAP)
    TallyMessagesPass().apply(Context(), module)
    assert api.verify(module, prover=prover).warnings == ()
    assert api.run(module, {"x": 1, "y": 2})["bob"]["received"] == 1


def test_the_pass_that_broke_it_is_named(capsys):
    assert opt_with(drop_a_receiver, "-p", "canonicalize,mine,cp-project").outcome() == 1
    assert "note: the pass `mine` left the IR like this" in capsys.readouterr().err


def test_runaway_recursion_in_a_pass_is_not_blamed_on_the_program():
    def forever(module):
        forever(module)

    with pytest.raises(api.ToolError, match="the pass `mine` crashed: RecursionError"):
        opt_with(forever, "-p", "mine").outcome()


@pytest.fixture
def counts(monkeypatch):
    """How often the operations and the whole program are checked."""
    found = Counter()

    def counting(name, original, *arguments):
        found[name] += 1
        original(*arguments)

    for name in ("verify_operations", "check_structure"):
        monkeypatch.setattr(checks, name, partial(counting, name, getattr(checks, name)))
    return found


def test_a_module_is_checked_again_only_after_a_change(counts):
    module = api.parse_text(ir(), "good.mlir")
    for target in ("pvl", "mermaid", "mlir"):
        api.emit(module, target)
    module.verify()
    projected = api.project(module, "cp")
    assert counts == {"verify_operations": 1, "check_structure": 1}
    api.emit(projected), api.emit(projected)
    assert counts == {"verify_operations": 1, "check_structure": 2}
    Rewriter.erase_op(first(module, chor.AtOp))
    api.emit(module)
    assert counts == {"verify_operations": 2, "check_structure": 3}


def test_a_pipeline_checks_once_for_each_change(counts):
    assert opt_with(id, "-p", "mine,cp-project,mine", "-t", "pvl").outcome() == 0
    assert counts == {"check_structure": 2}


# The rules under xDSL's own walker


def with_stock_walker(root, patterns):
    """It also holds the patterns to account: each change must have been reported."""
    known = set(walk(root))

    def removed(op):
        known.difference_update(walk(op))

    def inserted(op):
        known.update(walk(op))

    listener = PatternRewriterListener(
        operation_insertion_handler=[inserted], operation_removal_handler=[removed]
    )
    applier = GreedyRewritePatternApplier(list(patterns))
    for region in root.regions:
        PatternRewriteWalker(applier, listener=listener).rewrite_region(region)
    module = root.get_toplevel_object()
    assert known >= set(walk(root))
    assert all(op.get_toplevel_object() is module for op in known)


@pytest.mark.parametrize("path", GALLERY, ids=lambda path: path.stem)
def test_the_stock_walker_gives_the_same_result(path, monkeypatch):
    module = api.parse(path)

    def results():
        projected = [api.project(module, projection) for projection in ("cp", "ep")]
        return [*map(str, projected), api.emit(projected[0], "viper")]

    ours, original = results(), rules.apply_rules
    users = [m for m in sys.modules.values() if getattr(m, "apply_rules", None) is original]
    assert len(users) >= 6
    for user in users:
        monkeypatch.setattr(user, "apply_rules", with_stock_walker)
    assert results() == ours


# Attributes

TAGGED = r"""
class C { int x; context Perm(x, 1); void m() {} }
choreography P(int N) {
  endpoint a = C(); endpoint b = C(); endpoints F[i := 0 .. N] = C();
  requires Perm(a.x, 1);
  run {
    a.x := 1; a.m(); F[0].x := 2;
    endpoint F[i := 1 .. N]: F[i].x := F[i].x + 3;
    endpoint F[i := 1 .. N]: F[i].m();
    channel_invariant \msg > 0; communicate a.x -> b.x;
    channel_invariant \msg > 1; communicate F[i := 1 .. N]: F[i].x -> F[i - 1].x;
    communicate a: a.x -> F[i := 0 .. N]: F[i].x;
    if (a.x > 0 && F[0].x > 0) { assert a.x > 0; }
    loop_invariant a.x > 0; while (a.x > 0) { label l; }
  }
}
"""


@pytest.mark.parametrize("projection", ["cp", "ep"])
def test_attributes_survive_projection(projection):
    module, names = api.parse_text(TAGGED), {}
    for number, op in enumerate(walk(first(module, chor.ChoreographyOp))):
        if not isinstance(op, pvl.Expression | pvl.YieldOp | pvl.BodyOp) or isinstance(
            op, chor.ExprOp | pvl.CallOp | pvl.GtOp | pvl.AddOp
        ):
            names[f"mine.{number}"] = op.name
            op.attributes[f"mine.{number}"] = IntegerAttr(number, 64)
    carriers = {name: set() for name in names}
    for op in walk(api.project(module, projection)):
        for name in op.attributes.keys() & names.keys():
            carriers[name].add(op.name)
    assert [names[name] for name, found in carriers.items() if not found] == []
    wanted = {
        "cp": {"chor.communicate": "pvl.write", "chor.if": "pvl.if", "chor.run": "pvl.method"},
        "ep": {
            "chor.communicate": "ep.receive",
            "chor.while": "pvl.while",
            "chor.run": "ep.program",
        },
    }[projection]
    assert all(wanted[names[n]] in found for n, found in carriers.items() if names[n] in wanted)
    (branch,) = (found for name, found in carriers.items() if names[name] == "chor.if")
    assert "pvl.write" not in branch


def test_attributes_survive_the_lowering_of_endpoints():
    module = api.project(api.parse(SWAP), "ep")
    for kind in (ep.ProgramOp, ep.SendOp, ep.ReceiveOp):
        first(module, kind).attributes[f"mine.{kind.name}"] = IntegerAttr(1, 64)
    UNIVERSE.all_passes["ep-to-pvl"]()().apply(Context(), module)
    carriers = {(name, op.name) for op in walk(module) for name in op.attributes}
    assert carriers >= {
        ("mine.ep.program", "pvl.method"),
        ("mine.ep.send", "pvl.call"),
        ("mine.ep.receive", "pvl.write"),
    }


# Other dialects, and smaller matters

FUNCTION = "func.func private @outside()"


def test_a_func_call_reaches_the_module_from_anywhere():
    call = "func.call @outside() : () -> ()"
    text = FUNCTION + ir(
        "/* method */", call, "chor.at %a { pvl.call", f"chor.at %a {{ {call} pvl.call"
    )
    projected = api.project(api.parse_text(text, "calls.mlir"), "ep")
    projected.verify()
    programs = first(projected, ep.SystemOp).programs
    assert ["func.call" in str(program) for program in programs] == [True, False]


def test_stored_ir_with_a_func_in_a_class_still_opens():
    text = ir(
        "/* method */", "func.call @outside() : () -> ()", "pvl.field", FUNCTION + " pvl.field"
    )
    assert api.parse_text(text, "stored.mlir").ops.first.name == "func.func"


def test_ep_does_not_repeat_a_foreign_effect():
    module = api.parse_text(FUNCTION + ir("/* run */", "func.call @outside() : () -> ()"), "f.mlir")
    with pytest.raises(api.CompileError, match="which endpoint executes func.call"):
        api.project(module, "ep")
    api.project(api.parse_text(ir("/* run */", "%k = arith.constant 1 : i32"), "pure.mlir"), "ep")


@pytest.mark.parametrize("target", [*UNIVERSE.all_targets, "mlir"])
def test_emit_leaves_its_input_alone(target):
    stale = """%x = pvl.field_of %this, @C::@x : !pvl.place<!pvl.int> %old = pvl.read %x : !pvl.int
      pvl.write %x, %n pvl.write %x, %old"""
    module = api.parse_text(ir("/* method */", stale), "stale.mlir")
    before = str(module)
    assert api.emit(module, target) and str(module) == before
    checks.check(module)
    assert str(module) != before


def test_stock_xdsl_opt_gives_no_traceback_for_bad_pvl(tmp_path):
    (bad := tmp_path / "bad.pvl").write_text("void f() { x = 1; }")
    done = command("xdsl-opt", bad)
    assert (done.returncode, done.stderr.splitlines()[0]) == (
        1,
        f"{bad}:1:12: error: unknown name `x` [unknown-name]",
    )


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_stored_ir_opens_whole(path):
    """Each folder has IR as the release of that format version wrote it."""
    module = api.parse(path)
    assert isinstance(module, ModuleOp)
    flags = ["--print-op-generic"] * ("generic" in path.stem)
    flags += ["--print-debuginfo"] * ("swap" in path.stem)
    # A module without a location gets that of its file.
    module.location = UnknownLoc()
    printed = ChoreoOptMain(args=[str(path), *flags]).output_resulting_program(module)
    assert printed == path.read_text()
