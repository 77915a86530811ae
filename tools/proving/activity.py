"""Says, in the user's terms, what Silicon is working on and where its time ran out."""

from collections.abc import Iterable
from pathlib import PurePath
from typing import NamedTuple

from xdsl.ir import Operation

from choreo_dialect import pvl
from choreo_dialect.diagnostics import Diagnostic, Note, Position, position_of
from choreo_dialect.emit.viper import Text
from choreo_dialect.ir.builder import ORIGIN, text_attribute
from choreo_dialect.ir.symbols import Symbols
from choreo_tools.proving.blame import explain, origins
from choreo_tools.proving.trace import Failure, Span, Step, Trace

_OBLIGATIONS = {
    "assertion": "the assertion",
    "precondition": "the precondition of the call",
    "postcondition": "the postcondition",
    "run-precondition": "the precondition of `run`",
    "invariant-not-established": "the loop invariant",
    "channel-invariant": "the channel invariant",
    "lock-invariant": "the lock invariant",
    "branch-not-unanimous": "the unanimity of the branch",
    "loop-unanimity-not-established": "the unanimity of the loop",
    "not-injective": "the injectivity of the index",
    "self-send": "the check that sender and receiver differ",
    "out-of-bounds": "the bounds of the index",
    "null": "the check for null",
    "division-by-zero": "the check of the divisor",
    "permission": "the permission",
    "termination": "the measure",
}
# The error that Silicon would give if a claim failed, by the operation that it stands in.
_ERRORS: list[tuple[type[Operation], str]] = [
    (pvl.CallOp, "call.precondition"),
    (pvl.NewOp, "call.precondition"),
    (pvl.LoopInvariantOp, "invariant.not.established"),
    (pvl.EnsuresOp, "postcondition.violated"),
]
_LISTED = 8
_HELP = "allow more with --timeout, or lead the prover there by asserting a smaller step first"


class _Obligation(NamedTuple):
    title: str
    position: Position | None


def title_of(op: pvl.CallableOp) -> str:
    """The user's name for a declaration of the projected program."""
    owner = op.container
    if isinstance(op, pvl.ConstructorOp) and owner is not None:
        return f"the constructor of `{owner.source_name}`"
    name = text_attribute(op, ORIGIN) or op.source_name
    return name if "`" in name or " " in name else f"`{name}`"


class Activity:
    """One call of Silicon, while it runs."""

    def __init__(self, text: Text, symbols: Symbols, has_steps: bool) -> None:
        self.text = text
        self.symbols = symbols
        self.trace = Trace(has_steps)
        self._obligations: dict[str, _Obligation] = {}

    def _member(self, span: Span | None) -> pvl.CallableOp | None:
        around = origins(self.text, span and span[:2] * 2)
        return next((o.op for o in around if isinstance(o.op, pvl.CallableOp)), None)

    def _obligation(self, step: Step) -> _Obligation:
        if (key := repr(step)) not in self._obligations:
            self._obligations[key] = self._identify(step)
        return self._obligations[key]

    def _identify(self, step: Step) -> _Obligation:
        member, site = self._member(step.member), step.statement or step.formula
        inside = f" in {title_of(member)}" if member else ""
        around = [origin.op for origin in origins(self.text, site)]
        if not around or isinstance(around[0], pvl.CallableOp):
            return _Obligation(title_of(member) if member else "", position_of(member))
        if not step.is_claim:
            what = "the side conditions of the " + ("statement" if step.statement else "clause")
            return _Obligation(what + inside, position_of(around[0]))
        errors = (error for op in around for kind, error in _ERRORS if isinstance(op, kind))
        id = f"{next(errors, 'assert.failed')}:assertion.false"
        blamed = explain(Failure(id, id, site, step.formula, True), self.text, self.symbols)
        return _Obligation(_OBLIGATIONS.get(blamed.code, "the claim") + inside, blamed.position)

    def _open(self) -> list[tuple[_Obligation, float]]:
        found = [(self._obligation(step), seconds) for step, seconds in self.trace.open_steps()]
        return [(obligation, seconds) for obligation, seconds in found if obligation.title]

    def current(self) -> str | None:
        """The open obligation that has taken longest, as one short line."""
        for (title, position), _ in self._open():
            place = f"{PurePath(position.file).name}:{position.line}: " if position else ""
            return place + title
        return None

    def time_out(self, seconds: float, earlier: Iterable[Span] = ()) -> Diagnostic:
        """`earlier` are the members that this call left out because they had been proved."""
        message, position = f"the proof timed out after {seconds:g} seconds", None
        notes, stuck = list[Note](), self._open()
        if stuck:
            (title, position), spent = stuck[0]
            message += f", the last {min(spent, seconds):.0f} of them on {title}"
        notes += [Note(f"it was also working on {o.title}", o.position) for o, _ in stuck[1:]]
        unfinished = {self._member(step.member) for step, _ in self.trace.open_steps()}
        members = {self._member(span) for span in (*earlier, *self.trace.proved.values())}
        proved = [
            title_of(op)
            for op in self.symbols.declarations()
            if isinstance(op, pvl.CallableOp) and op in members - unfinished and not op.is_abstract
        ]
        notes.append(Note(_progress(list(dict.fromkeys(proved)), bool(stuck)), None))
        help = _HELP if stuck else "allow more with --timeout"
        return Diagnostic("timeout", message, position, tuple(notes), help)


def _progress(proved: list[str], is_under_way: bool) -> str:
    if len(proved) > _LISTED:
        proved = [*proved[:_LISTED], f"{len(proved) - _LISTED} more"]
    if is_under_way:
        proved = [*proved, "all that leads up to this point"]
    return f"proved by then: {', '.join(proved) or 'nothing'}"
