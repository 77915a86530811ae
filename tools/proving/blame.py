"""Tells a failure of Silicon in the terms of the user's program."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from xdsl.dialects.builtin import CallSiteLoc
from xdsl.ir import Operation, Use

from choreo_dialect import pvl
from choreo_dialect.diagnostics import (
    Diagnostic,
    Note,
    Position,
    calls_leading_to,
    note,
    position_of,
)
from choreo_dialect.diagnostics.codes import Code
from choreo_dialect.emit.viper import Origin, Text
from choreo_dialect.ir.builder import BLAME, CHECK, ORIGIN, OWNER, text_attribute
from choreo_dialect.ir.formulas import start_of
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors
from choreo_tools.proving.silicon import Failure

_OUT_OF_BOUNDS: tuple[Code, str] = ("out-of-bounds", "this index may be out of bounds")
_BY_ZERO: tuple[Code, str] = ("division-by-zero", "this may divide by zero")

# What can go wrong inside any expression, by Silicon's reason or by our own check.
_SIDE_CONDITIONS: dict[str, tuple[Code, str]] = {
    "seq.index.negative": _OUT_OF_BOUNDS,
    "seq.index.length": _OUT_OF_BOUNDS,
    "out-of-bounds": _OUT_OF_BOUNDS,
    "division.by.zero": _BY_ZERO,
    "division-by-zero": _BY_ZERO,
    "map.key.contains": ("out-of-bounds", "the map may not have this key"),
    "none": ("null", "this option may be `None`"),
    "exponent": ("ill-formed", "this exponent may be negative"),
    "receiver.null": ("null", "this object may be null"),
    "null": ("null", "this object or array may be null"),
    "array-size": ("out-of-bounds", "the size of this array may be negative"),
    "fraction": ("ill-formed", "a `frac` or `zfrac` may be out of its range"),
    "negative.permission": ("ill-formed", "this amount of permission may be negative"),
    "permission.not.positive": ("ill-formed", "this amount of permission may not be positive"),
    "qp.not.injective": (
        "not-injective",
        "this quantified permission may name one location twice: its index is not injective",
    ),
    "committed": ("lock-invariant", "the lock's invariant may not have been committed"),
    "doubted-commit": ("lock-invariant", "a proof cannot show that a lock is not yet committed"),
}

# Generated obligations whose formula would mean nothing to the user.
_OBLIGATIONS: dict[str, tuple[Code, str, str | None]] = {
    "branch-not-unanimous": (
        "branch-not-unanimous",
        "this branch may not be unanimous: the endpoints that take part may disagree on the guard",
        "send the decision to all of them, or relate their states with a `\\chor` invariant",
    ),
    "out-of-bounds": ("out-of-bounds", "this index may be out of bounds", None),
    "not-injective": (
        "not-injective",
        "the index map may not be injective: two senders may have one receiver or location",
        None,
    ),
    "self-send": (
        "self-send",
        "the sender and the receiver are not distinct: an endpoint cannot send to itself",
        "use an assignment",
    ),
    "no-value": (
        "no-value",
        "this method may reach its end without returning a value",
        "return one on every path",
    ),
    "null": ("null", "the receiver of this call may be null", None),
    "shared-lock": (
        "permission",
        "this call takes a lock, and the permissions in a lock belong to no endpoint",
        "pass permissions through channel invariants, or use --no-confinement",
    ),
}
MEASURE_HELP = "state what falls with each step, as in `decreases n;`, and what bounds it"
_LOOP_HELP = "add a `\\chor` loop invariant from which it follows that all guards agree"

_CLAIMS: dict[str, tuple[Code, str]] = {
    "channel-invariant": ("channel-invariant", "the channel invariant may not be established"),
    "run-precondition": ("run-precondition", "the precondition of `run` may not hold at the start"),
    "precondition": ("precondition", "the precondition of this call may not hold"),
    "postcondition": ("postcondition", "the postcondition may not hold"),
    "thread-precondition": ("precondition", "the precondition of a thread may not hold"),
    "thread-postcondition": ("postcondition", "the postcondition of a thread may not hold"),
    "lock-invariant": ("lock-invariant", "the lock invariant may not hold"),
    "postcondition.violated": ("postcondition", "the postcondition may not hold"),
    "call.precondition": ("precondition", "the precondition of this call may not hold"),
    "application.precondition": ("precondition", "the precondition of this function may not hold"),
    "invariant.not.established": (
        "invariant-not-established",
        "the loop invariant may not be established on entry",
    ),
    "invariant.not.preserved": (
        "invariant-not-maintained",
        "the loop invariant may not be maintained by the body",
    ),
    "unfolding": ("assertion", "the predicate to unfold may not hold"),
    "assert.failed": ("assertion", "the assertion may not hold"),
    "exhale.failed": ("assertion", "the assertion to exhale may not hold"),
    "fold.failed": ("assertion", "the predicate's body may not hold, so it cannot be folded"),
}


def _inherited(op: Operation, attribute: str) -> str | None:
    return next(filter(None, (text_attribute(o, attribute) for o in (op, *ancestors(op)))), None)


def _chain(origin: Origin | None) -> Iterator[Origin]:
    while origin is not None:
        yield origin
        origin = origin.expansion


def _position(op: Operation) -> Position | None:
    is_operator = isinstance(op, pvl.BinaryOp | pvl.ShortCircuitOp | pvl.SelectOp)
    return start_of(op.results[0]) if is_operator else position_of(op)


def origins(text: Text, span: list[int] | None) -> list[Origin]:
    return text.origins((span[0], span[1]), (span[2], span[3])) if span else []


def explain(failure: Failure, text: Text, symbols: Symbols) -> Diagnostic:
    sites = origins(text, failure.site)
    if failure.is_about_termination:
        return _measure_fails(sites)
    causes = origins(text, failure.cause) or sites
    if any(cause.check == "measure" for cause in causes):
        return _measure_fails(causes)
    if not causes:
        return Diagnostic("ill-formed", f"a proof failed: {failure.message.splitlines()[0]}")
    return _Blame(failure, sites or causes, causes, symbols).diagnostic()


def _measure_fails(sites: list[Origin]) -> Diagnostic:
    """The plugin points at a loop's measure, or at a call in a function."""
    function = next((o.op for o in sites if isinstance(o.op, pvl.FunctionOp)), None)
    what = f"`{function.source_name}`" if function else "this loop"
    message = f"the measure of {what} may not fall, or be negative"
    where = position_of(function or sites[0].op)
    notes = (note(sites[0].op, "it has to fall here"),) if function else ()
    return Diagnostic("termination", message, where, notes, MEASURE_HELP)


class _Blame:
    def __init__(
        self, failure: Failure, sites: list[Origin], causes: list[Origin], symbols: Symbols
    ) -> None:
        self.error, _, self.reason = failure.id.partition(":")
        self.symbols = symbols
        self.chain = list(_chain(causes[0]))
        """The failing piece, then the statement that it was instantiated for."""
        self.cause = self.chain[0].op
        self.statement = next(
            (o for o in reversed(sites) if not isinstance(o.op, pvl.SymbolOp)), sites[-1]
        )
        self.site = list(_chain(sites[0]))[-1].op
        self.in_callee = self.error in ("call.precondition", "application.precondition")
        owners = (text_attribute(o.op, OWNER) for start in (*causes, *sites) for o in _chain(start))
        self.owner = next(filter(None, owners), None)

    def diagnostic(self) -> Diagnostic:
        found = self.side_condition() or self.access() or self.obligation() or self.claim()
        calls = calls_leading_to(self.here()) or calls_leading_to(self.statement.op)
        found = replace(found, notes=(*found.notes, *calls))
        for op in ancestors(self.statement.op):
            if text_attribute(op, CHECK) == "run-ahead":
                remark = note(op, "the endpoint does not wait for this step, which may not end")
                help = "give each loop in that step a `decreases`, or send a message after it"
                return replace(found, notes=(*found.notes, remark), help=help)
        return found

    def at(self, code: Code, message: str, op: Operation, help: str | None = None) -> Diagnostic:
        """An error at `op`, with notes at the failing piece and at the statement."""
        position, notes = _position(op), list[Note]()
        is_inlined = isinstance(self.cause.location, CallSiteLoc)
        piece = position_of(self.cause, as_written=True) if is_inlined else _position(self.cause)
        related = [(piece, "this part fails"), (_position(self.statement.op), "it is needed here")]
        for where, remark in related:
            seen = [position, *(note.position for note in notes)]
            if where and all(p is None or p[:2] != where[:2] for p in seen):
                notes.append(Note(remark, where))
        return Diagnostic(code, message, position, tuple(notes), help)

    def here(self) -> Operation:
        """The operation to point at for something wrong inside an expression."""
        if self.in_callee:
            return self.site
        if self.is_contract_of_call():
            return self.statement.op
        return self.chain[-1].op

    def is_contract_of_call(self) -> bool:
        """The callee's contract was copied to a statement of the choreography."""
        return _inherited(self.chain[-1].op, BLAME) == "precondition"

    def side_condition(self) -> Diagnostic | None:
        blamed = _inherited(self.cause, BLAME) if self.reason == "assertion.false" else None
        own = self.chain[0].check if self.reason != "insufficient.permission" else None
        for kind in filter(None, (self.reason, own, blamed if blamed == "array-size" else None)):
            if kind in _SIDE_CONDITIONS:
                return self.at(*_SIDE_CONDITIONS[kind], self.here())
        return None

    def is_read(self) -> bool:
        """Whether what fails is the permission for a read by confined code."""
        return self.chain[0].check == "read"

    def is_required_by_function(self) -> bool:
        return self.chain[0].check in ("read", "function-precondition")

    def subject(self) -> str:
        op: object = self.cause
        if isinstance(op, pvl.PermOp | pvl.ReadOp | pvl.WriteOp):
            op = op.place.owner
        if isinstance(op, pvl.FieldOfOp):
            return f"the field `{self.symbols.field(op).source_name}`"
        if isinstance(op, pvl.ApplyOp):
            callee = self.symbols.callee(op)
            return text_attribute(callee, ORIGIN) or f"`{callee.source_name}`"
        if isinstance(op, pvl.CellOp):
            return "the array cell"
        return f"`{self.chain[0].check or self.cause.name.removeprefix('pvl.')}`"

    def lacks(self, verb: str) -> str:
        who = f"`{self.owner}`" if self.owner else "this code"
        return f"{who} may lack the permission {verb} {self.subject()}"

    def uses_of_cause(self) -> list[Use]:
        return [use for result in self.cause.results for use in result.uses]

    def access(self) -> Diagnostic | None:
        if self.reason != "insufficient.permission":
            return None
        statement = self.statement.op
        writes = isinstance(statement, pvl.WriteOp) and statement.place.owner is self.cause
        if writes or _inherited(self.chain[-1].op, BLAME) == "write" and not self.is_read():
            verb = "to write"
        elif self.is_read() or isinstance(self.cause, pvl.HeapPlaceOp | pvl.ReadOp):
            is_claimed = any(isinstance(u.operation, pvl.PermOp) for u in self.uses_of_cause())
            verb = "for" if is_claimed and not self.is_read() else "to read"
        elif self.error.endswith("wellformed") or isinstance(statement, pvl.UnfoldOp | pvl.SyncOp):
            verb = "for"
            if self.statement.check is not None or self.is_required_by_function():
                return None
        else:
            return None
        help = None
        if self.owner:
            help = "state it in the contract of `run`, a loop invariant or a channel invariant"
        return self.at("permission", self.lacks(verb), self.here(), help)

    def blame(self) -> str | None:
        places = (self.cause, self.chain[-1].op, self.statement.op)
        return next(filter(None, (_inherited(op, BLAME) for op in places)), None)

    def obligation(self) -> Diagnostic | None:
        kind = self.blame()
        if self.is_required_by_function():
            return None
        if kind in _OBLIGATIONS and self.error != "application.precondition":
            code, message, help = _OBLIGATIONS[kind]
            where = self.site if self.in_callee else self.statement.op
            return Diagnostic(code, message, position_of(where), help=help)
        if kind == "loop-unanimity" and self.error.startswith("invariant"):
            on_entry = self.error == "invariant.not.established"
            return Diagnostic(
                "loop-unanimity-not-established" if on_entry else "loop-unanimity-not-maintained",
                "this loop's guard may not be unanimous "
                + (
                    "on entry: it is not established"
                    if on_entry
                    else "after a round: it is not maintained"
                )
                + " that all endpoints agree",
                position_of(self.statement.op),
                help=_LOOP_HELP,
            )
        return None

    def claim(self) -> Diagnostic:
        kinds, op = [self.blame(), self.statement.check, self.error], self.here()
        if self.is_required_by_function() or self.error == "application.precondition":
            kinds = ["application.precondition"]
        elif self.chain[0].check == "unfolding":
            kinds = ["unfolding"]
        elif isinstance(self.statement.op, pvl.SyncOp | pvl.FoldOp) and kinds[0] is None:
            op = self.statement.op
        elif kinds[0] == "run-precondition":
            op = self.cause
        fallback: tuple[Code, str] = ("ill-formed", "this may not be well-defined")
        code, message = next((_CLAIMS[k] for k in kinds if k in _CLAIMS), fallback)
        if self.reason == "insufficient.permission":
            message += f": {self.lacks('for')}"
        elif self.owner is not None and self.in_callee:
            message += f" at `{self.owner}`"
        return self.at(code, message, op)
