"""Each operation has a constructor, an example that parses, and a format that xDSL can see."""

import re

import pytest
from operations import DIALECTS, described, page_of, with_reference
from support import ROOT
from xdsl.dialects.builtin import ModuleOp, UnitAttr
from xdsl.ir import Block
from xdsl.irdl import IRDLOperation
from xdsl.irdl.declarative_assembly_format import FormatProgram
from xdsl.parser import Parser
from xdsl.utils.exceptions import ParseError, VerifyException

from choreo_dialect import chor, ep, pvl, sorts
from choreo_dialect.pvl.references import lookup
from choreo_dialect.sorts.counting import CountedOp
from choreo_tools import api
from choreo_tools.reading import new_context

KINDS = [kind for dialect in DIALECTS for kind in dialect.operations]
each_operation = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)

VALUES = """%i: !pvl.int, %j: !pvl.int, %p: !pvl.bool, %q: !pvl.bool, %s: !pvl.seq<!pvl.int>,
  %a: !pvl.array<!pvl.int>, %o: !pvl.ref<@C>, %f: !pvl.float64, %u: !pvl.option<!pvl.int>,
  %t: !pvl.tuple<!pvl.int, !pvl.int>, %m: !pvl.map<!pvl.int, !pvl.int>, %w: !pvl.set<!pvl.int>"""
MAKE = "%new = pvl.new @C::@constructor() : !pvl.ref<@C> pvl.yield %new"
SORTS = f"""%e = D.endpoint "e" {{ {MAKE} }} : !pvl.ref<@C>
  %F = D.family "F"[%i] (%k: !pvl.int) {{ {MAKE} }} : !pvl.seq<!pvl.ref<@C>>"""
CHANNEL = (
    "ep.channel [%i to %j] (%k: !pvl.int) {{ ep.sender {} ep.receiver {} }} : !ep.channel<!pvl.int>"
)
# An example goes into one of the slots `«»`, in the place of what stands there.
SURROUNDINGS = f"""
«»
pvl.enum @Op ["Put", "Get"]
pvl.function @f(%n: !pvl.int) -> !pvl.int {{}}
pvl.class @C {{
  «»
  pvl.field @x : !pvl.int
  pvl.constructor @constructor(%this: !pvl.ref<@C>) {{}}
  pvl.predicate @state(%this: !pvl.ref<@C>) {{}}
  pvl.method @m(%this: !pvl.ref<@C>, %n: !pvl.int) {{}}
}}
pvl.method @sequential({VALUES}) {{
  «»
  pvl.body {{
    %x = pvl.field_of %o, @C::@x : !pvl.place<!pvl.int>
    %state = pvl.apply @C::@state(%o) : !pvl.resource
    %before = pvl.label
    «»
    pvl.while {{ «» }} if {{ pvl.yield %p }} do {{}}
  }}
}}
chor.choreography @P({VALUES}) {{
  {SORTS.replace("D.", "chor.")}
  «»
  chor.method @step(%n: !pvl.int) {{ pvl.body {{}} }}
  chor.run {{ pvl.body {{
    «»
    chor.communicate {{
      «chor.sender %e {{ pvl.yield %i }}»
      «chor.receiver %e {{ %y = pvl.cell %a[%i] : !pvl.place<!pvl.int> pvl.yield %y }}»
      «»
    }}
  }} }}
}}
ep.system @S({VALUES}) {{
  {SORTS.replace("D.", "ep.")}
  «»
  %single = ep.channel {{ «ep.sender %e» «ep.receiver %e» «» }} : !ep.channel<!pvl.int>
  %shift = {CHANNEL.format("%F[%k]", "%F[%k]")}
  %outward = {CHANNEL.format("%e", "%F[%k]")}
  %inward = {CHANNEL.format("%F[%k]", "%e")}
  %grid = ep.mesh %F to %F : !ep.channel<!pvl.int>
  ep.method @deeper(%own: !pvl.int, %n: !pvl.int) {{ pvl.body {{}} }} {{ep.sort = "F"}}
  ep.program %e {{ pvl.body {{ «» }} }}
  ep.program %F (%own: !pvl.int) {{ pvl.body {{
    «»
    ep.send_to %grid {{ «ep.peer %F[%i] {{ pvl.yield %i }}» }}
  }} }}
}}
"""
SLOT = re.compile("«(.*?)»")


def example_of(kind):
    """The operation of the docstring's example, in the first slot where it parses and verifies."""
    example = described(kind)[1]
    pieces, problems = SLOT.split(SURROUNDINGS), []
    for slot in range(1, len(pieces), 2):
        text = "".join([*pieces[:slot], "\n", example, "\n", *pieces[slot + 1 :]])
        line = "".join(pieces[:slot]).count("\n") + 2
        try:
            (root, *_) = found = Locating(text).operations_on(line)
            root.verify()
        except (ParseError, VerifyException) as problem:
            problems.append(str(problem).partition("\n")[0])
            continue
        return next(op for op in found if type(op) is kind)
    raise AssertionError(problems)


class Locating(Parser):
    def __init__(self, text):
        super().__init__(CONTEXT, text)
        self.text, self.starts = text, []

    def parse_operation(self):
        start = self.pos
        op = super().parse_operation()
        self.starts.append((start, op))
        return op

    def operations_on(self, line):
        self.parse_module()
        ordered = sorted(self.starts, key=lambda pair: pair[0])
        return [op for start, op in ordered if self.text.count("\n", 0, start) + 1 == line]


CONTEXT = new_context()


def arguments_for(op):
    """What the constructor takes to make `op` again. No result type is among it, if it follows."""
    operands, regions = list(op.operands), [op.detach_region(0) for _ in list(op.regions)]
    module = op.get_toplevel_object()
    match op:
        case pvl.ConstantOp():
            return [op.value.data]
        case pvl.StringOp():
            return [op.text]
        case pvl.FloatOp():
            return [op.number]
        case pvl.CaseOp():
            return [lookup(module, op.result.type.symbol), op.source_name]
        case pvl.EnumOp():
            return [op.sym_name.data, op.names]
        case ep.MethodOp():
            return [op.sym_name.data, *regions, op.sort]
        case ep.MeshOp():
            return [op.message_type, *operands]
        case ep.ExchangeOp():
            return [op.channel, *regions, op.bounds]
        case CountedOp():
            contract, guard, body, step = regions
            return [op.start, guard, step, body, contract, *([op.within] if operands[1:] else [])]
        case pvl.FieldOfOp():
            return [op.receiver, lookup(module, op.field)]
        case pvl.InvocationOp() | chor.CallOp() | ep.CallOp():
            return [lookup(module, op.callee), operands]
        case pvl.FieldOp():
            return [op.sym_name.data, op.type, op.final is not None]
        case pvl.CallableOp():
            return [op.sym_name.data, *regions, op.result_type]
        case pvl.ContainerOp():
            return [op.sym_name.data, *regions]
        case pvl.NewArrayOp():
            return [pvl.INT, operands]
        case pvl.CollectionOp() | pvl.MapOp() | pvl.ParOp():
            return [operands, *regions]
        case pvl.LoopOp():
            return [*regions[1:], regions[0]]
        case pvl.OldOp():
            return [*regions, *operands]
        case sorts.SortOp():
            return [op.source_name, *operands, *regions]
        case sorts.TargetOp():
            return [op.sort, operands[1:], *regions]
        case sorts.LinkOp():
            return [*(result.type.message for result in op.results), *regions, operands]
        case ep.TransferOp():
            return [op.channel, *regions, *operands[1:]]
    return [*operands, *regions]


@each_operation
def test_the_example_parses_and_the_constructor_makes_the_same(kind):
    op = example_of(kind)
    count = len(op.regions)
    assert kind.__init__ is not IRDLOperation.__init__
    made = kind(*arguments_for(op))
    assert (tuple(made.operands), made.result_types) == (tuple(op.operands), op.result_types)
    assert (made.properties, len(made.regions)) == (op.properties, count)
    op.parent.insert_op_before(made, op)
    op.detach()
    made.verify()


@each_operation
def test_xdsl_can_see_the_assembly_format(kind):
    definition = kind.get_irdl_definition()
    assert kind.assembly_format == definition.assembly_format
    if not issubclass(kind, pvl.ConstantOp | pvl.CallableOp):
        assert FormatProgram.from_str(kind.assembly_format, definition).stmts


@pytest.mark.parametrize("dialect", DIALECTS, ids=lambda dialect: dialect.name)
def test_the_reference_is_up_to_date(dialect):
    assert page_of(dialect).read_text() == with_reference(dialect), "run tests/operations.py"


@pytest.mark.parametrize("dialect", DIALECTS, ids=lambda dialect: dialect.name)
def test_every_operation_round_trips(dialect):
    files = (ROOT / "tests/filecheck/dialects").glob(f"{dialect.name}*.mlir")
    test = "".join(file.read_text() for file in files if "verifiers" not in file.name)
    assert {op.name for op in dialect.operations} <= set(re.findall(r"\w+\.\w+", test))


def test_a_function_made_of_constructors_prints():
    content = Block(arg_types=[pvl.INT])
    (n,) = content.args
    n.name_hint = "n"
    zero = pvl.ConstantOp(0)
    is_negative = pvl.LtOp(n, zero)
    choice = pvl.SelectOp(is_negative, pvl.NegOp(n), n)
    content.add_op(pvl.DefinitionOp([zero, is_negative, choice]))
    module = ModuleOp([pvl.FunctionOp("abs", content)])
    module.verify()
    assert api.emit(module) == "pure int abs(int n) = n < 0 ? -n : n;\n"


@pytest.mark.parametrize(
    ("value", "type"), [(1, pvl.INT), (True, pvl.BOOL), (None, pvl.NULL), ("write", pvl.RATIONAL)]
)
def test_a_constant_has_the_type_of_its_value(value, type):
    assert pvl.ConstantOp(value).result.type == type


def test_a_constructor_refuses_operands_that_have_no_result_type():
    with pytest.raises(VerifyException, match="pvl.add does not take int and boolean"):
        pvl.AddOp(pvl.ConstantOp(1), pvl.ConstantOp(True))


def test_the_generic_keywords_still_make_an_operation():
    one = pvl.ConstantOp(1)
    made = pvl.AddOp(operands=[one, one], result_types=[pvl.INT], attributes={"mine": UnitAttr()})
    made.verify()
    assert (made.lhs, "mine" in made.attributes) == (one.result, True)
