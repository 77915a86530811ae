"""Each pattern that reshapes a formula for the prover keeps what the formula means."""

import re
from collections import Counter
from random import Random

import pytest
from formulas import DECLARATIONS, PARAMETERS, Meaning, Writer
from support import ROOT, examples_count
from xdsl.context import Context

from choreo_dialect import pvl
from choreo_dialect.ir.trees import fingerprint, holds_permission, walk
from choreo_passes.proof import PATTERNS, PrepareProofPass, quantifiers, statements
from choreo_tools import api

STATES = 6
# The statement or contract that a formula stands in, where that is not `inhale`.
PLACES = {
    "StateInjectivity": "requires {}; void m(%s);",
    "GuardInjectivity": "requires {}; pure int m(%s);",
    "PushCondition": "requires {}; pure int m(%s);",
    "StateReceiver": "requires {}; pure int m(%s);",
    "OutlineUnfolding": "requires {}; pure int m(%s);",
    "NameResult": "ensures m(c, cs, xs, n) == n + 1 && {}; pure int m(%s) = n + |xs| / 3;",
}
ON_STATEMENTS = {name for name, rule in PATTERNS.items() if rule.__module__ == statements.__name__}
ON_FUNCTIONS = {"AssertMeasureFalls"}
ON_CONSTANTS = {"ExpandPower": Writer.power, "FoldFloats": Writer.floats}
ON_INJECTIVITY = {"StateInjectivity", "GuardInjectivity"}
ON_RESOURCES = {
    "DistributeScale",
    "DropPermissionMark",
    "PushCondition",
    "RequireReceiver",
    "SplitConditional",
    "StateReceiver",
    *ON_INJECTIVITY,
}
# Parsing is slow, so a formula has to look as if the pattern could apply.
LIKELY = {
    "DropPermissionMark": r"\{:",
    "EncloseBranch": "maybe",
    "ExpandGuardedAccess": r"get\(|guarded|maybe",
    "ExpandLet": r"forall.*let",
    "FixBinder": r"i\d ==",
    "MergeQuantifiers": r"; +\(\\forall",
    "OutlineUnfolding": "unfolding",
    "PushCondition": r"(==>|\?).*forall",
    "RequireReceiver": r"\.p\(",
    "SplitConditional": r"; +\(\w+ > 1 \?",
    "SplitConjunction": r"&&|\*\*",
    **dict.fromkeys(ON_INJECTIVITY, r"; +Perm\((\{: )?cs\[i"),
    "UnfoldAlias": "alias",
    "UnfoldInline": "natural",
}


def clause_of(module):
    (owner,) = (op for op in module.ops if op.source_name == "m")
    return next(op for op in walk(owner) if isinstance(op, pvl.FormulaOp))


def shape_of(module):
    """A fingerprint leaves out the marks of triggers, so the operations are counted too."""
    clause = clause_of(module)
    return fingerprint(clause.formula), sum(1 for _ in walk(clause))


def differences(name, apply, wanted):
    """Formulas whose meaning `apply` changes, among `wanted` that it rewrites."""
    outcomes = Counter()
    for seed in range(200 * wanted):
        writer = Writer(Random(f"{name} {seed}"))
        writer.has_past = name not in PLACES
        is_resource = name in ON_RESOURCES or (seed % 2 == 0 and name not in PLACES)
        formula = writer.formula(is_resource)
        if name in ON_CONSTANTS:
            formula = ON_CONSTANTS[name](writer)
        if name in ON_INJECTIVITY:
            formula = writer.quantifier(r"\forall*", lambda: writer.resource(0))
        if not re.search(LIKELY.get(name, ""), formula):
            continue
        place = PLACES.get(name, "void m(%s) {{ inhale {}; }}") % PARAMETERS
        before = api.parse_text(DECLARATIONS + place.format(formula))
        if name == "EncloseBranch":
            only("ExpandGuardedAccess", "DistributeScale")(before)
        after = before.clone()
        shape = shape_of(after)
        apply(after)
        if shape_of(after) == shape:
            continue
        after.verify()
        meanings = [(Meaning(m, name in ON_INJECTIVITY), clause_of(m)) for m in (before, after)]
        for state in range(STATES):
            old, new = (meaning.of(clause, Random(state + seed)) for meaning, clause in meanings)
            outcomes[old if isinstance(old, str) else "true"] += 1
            # Like Viper, a quantified permission takes each conjunct for all instances in turn.
            only_fail = holds_permission(clause_of(before).formula) or is_resource
            if old != new and not (only_fail and isinstance(old, str) and isinstance(new, str)):
                yield formula, old, new
        if outcomes.total() >= wanted * STATES:
            break
    assert outcomes.total() >= wanted * STATES and outcomes["true"], outcomes


def only(*names):
    return lambda module: PrepareProofPass(names).apply(Context(), module)


@pytest.mark.parametrize("name", sorted(PATTERNS.keys() - ON_STATEMENTS - ON_FUNCTIONS))
def test_a_pattern_keeps_the_meaning(name):
    assert list(differences(name, only(name), examples_count(25))) == []


def test_all_patterns_together_keep_the_meaning():
    names = PATTERNS.keys() - ON_STATEMENTS - ON_FUNCTIONS - ON_INJECTIVITY
    assert list(differences("all", only(*names), examples_count(60))) == []


@pytest.mark.parametrize(
    ("name", "where", "condition", "broken"),
    [
        ("SplitConjunction", "quantifiers", "_is_proved", lambda op: True),
        ("FixBinder", "quantifiers", "is_total", lambda value: True),
        ("ExpandLet", "expansion", "changes_heap", lambda op: False),
        ("ExpandLet", "expansion", "may_fail", lambda value: False),
    ],
)
def test_a_dropped_side_condition_is_found_out(name, where, condition, broken, monkeypatch):
    monkeypatch.setattr(f"{quantifiers.__package__}.{where}.{condition}", broken)
    assert next(differences(name, only(name), 400))


def test_each_pattern_has_a_lit_test_and_a_line_in_the_docs():
    page = (ROOT / "docs/proof-encoding.md").read_text()
    for name in PATTERNS:
        assert f"only={name}" in (ROOT / f"tests/filecheck/passes/proof/{name}.pvl").read_text()
        assert f"`{name}`" in page
