"""Makes `void` the methods that are so in all but their type, as a proof wants every result."""

from xdsl.rewriter import Rewriter

from choreo_dialect import pvl
from choreo_dialect.ir.execution import calls_for_effect
from choreo_dialect.ir.symbols import Symbols


def drop_idle_results(symbols: Symbols) -> None:
    for method in symbols.declarations():
        if not isinstance(method, pvl.MethodOp) or not (calls := calls_for_effect(symbols, method)):
            continue
        method.result_type = None
        for block in [clause.body.block for clause in method.postconditions]:
            for result in block.args:
                block.erase_arg(result)
        for call in calls:
            bare = pvl.CallOp(method, call.arguments)
            bare.attributes, bare.location = call.attributes, call.location
            Rewriter.replace_op(call, bare, [None])
