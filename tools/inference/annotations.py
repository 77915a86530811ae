"""Puts proposed clauses into a module, and takes out or weakens those that a proof fails on."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import takewhile

from xdsl.dialects.builtin import FileLineColLoc, StringAttr
from xdsl.ir import Operation
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.diagnostics import Diagnostic, Position, position_of
from choreo_dialect.ir.builder import Binder, Builder, int_attr
from choreo_dialect.ir.formulas import is_choreographic
from choreo_dialect.ir.trees import effects_of, walk
from choreo_tools.inference.candidates import INFERRED, Candidate, block_of, clauses_of, is_ours


class Annotations:
    """Each clause has its number as its line in the file `INFERRED`, so a failure names it."""

    def __init__(self) -> None:
        self.candidates: list[Candidate] = []
        self.clauses: dict[int, Operation] = {}

    def add(self, candidates: Iterable[Candidate]) -> None:
        for candidate in list(candidates):
            self.candidates.append(candidate)
            self._place(len(self.candidates), _place_for(candidate))

    def _place(self, number: int, where: InsertPoint) -> None:
        candidate = self.candidates[number - 1]
        b = Builder(FileLineColLoc(StringAttr(INFERRED), int_attr(number), int_attr(1)))
        if candidate.formulas:
            b.formula(candidate.kind, partial(candidate.formulas.pop(0), b), *_binders(candidate))
        for op in [inner for top in b.ops for inner in walk(top)]:
            op.location = b.location
        if b.ops:
            self.clauses[number] = b.ops[-1]
            Rewriter.insert_op(b.ops, where)

    def blamed(self, diagnostics: Iterable[Diagnostic]) -> set[int]:
        places = (p for d in diagnostics for p in (d.position, *(n.position for n in d.notes)))
        return {p.line for p in places if p and p.file == INFERRED and p.line in self.clauses}

    def weaken(self, number: int) -> None:
        old = self.clauses.pop(number)
        self._place(number, InsertPoint.after(old))
        Rewriter.erase_op(old)

    def _home(self, position: Position | None) -> Position | None:
        if position is None or position.file != INFERRED:
            return position
        return position_of(self.candidates[position.line - 1].holder)

    def at_home(self, diagnostic: Diagnostic) -> Diagnostic:
        """What is said of a clause of ours is said of the loop or declaration that has it."""
        notes = [replace(note, position=self._home(note.position)) for note in diagnostic.notes]
        return replace(diagnostic, position=self._home(diagnostic.position), notes=tuple(notes))

    def adopt(self) -> None:
        """Give the clauses the locations of their holders."""
        for number, clause in self.clauses.items():
            for op in walk(clause):
                op.location = self.candidates[number - 1].holder.location


def _binders(candidate: Candidate) -> list[Binder]:
    holder = candidate.holder
    if isinstance(holder, chor.CommunicateOp):
        ends = [sorts.member_type(side.sort) for side in (holder.sender, holder.receiver)]
        return list(zip(("msg", "sender", "receiver"), [holder.message_type, *ends], strict=True))
    result = holder.result_type if isinstance(holder, pvl.CallableOp) else None
    return [("result", result)] if result and candidate.kind is pvl.EnsuresOp else []


def _is_about_parameters(clause: pvl.FormulaOp) -> bool:
    return not (effects_of(clause.formula) & pvl.READS_HEAP or is_choreographic(clause.formula))


def _place_for(candidate: Candidate) -> InsertPoint:
    """
    Our permissions follow only what is known of the parameters. Our facts follow the user's
    permissions, and come before the user's other facts, which may need them to be defined.
    """
    block, clauses = block_of(candidate.holder), clauses_of(candidate.holder)
    if isinstance(candidate.holder, chor.CommunicateOp):
        return InsertPoint.at_end(block)
    earlier = [clause for clause in clauses if is_ours(clause) and not candidate.is_first]
    if candidate.is_permission:
        earlier = [clause for clause in earlier if clause.formula.type == pvl.RESOURCE]
    elif not candidate.is_first:
        earlier += [clause for clause in clauses if clause.formula.type == pvl.RESOURCE]
    if isinstance(candidate.holder, chor.RunOp | chor.MethodOp) and not candidate.is_first:
        earlier += takewhile(_is_about_parameters, clauses)
    earlier = [clause for clause in clauses if clause in earlier]
    return InsertPoint.after(earlier[-1]) if earlier else InsertPoint.at_start(block)
