"""The grammar of specifications. A claim holds in each live instance, unless the draft slips."""

from adversary import terms
from adversary.scope import literal


def claim(s, depth):
    weights = {fact: 2}
    if depth > 0:
        weights = {
            fact: 0.5,
            truth: 1,
            conjunction: 1,
            implication: 1,
            choice: 0.3,
            universal: 3,
            existential: 0.3,
            let: 3,
            inline_predicate: 2 * s.has_permissions,
            permitted: s.has_permissions * bool(s.of("object")),
        }
    return s.draft.pick(weights)(s, depth - 1)


def about(s, term):
    """
    A tight claim on a term. The usual wrong one denies the true value. That covers each value
    that a faulty prover could believe in: another state's, another order's, or one that is off.
    """
    draft, reached = s.draft, s.reached(term.values)
    if not reached:
        return f"{term.text} == 7"
    lo, hi = min(reached), max(reached)
    if draft.slips("claim"):
        denial = f"!= {literal(draft.choice(reached))}"
        wrong = [denial] * 6 + [f"> {literal(lo)}", f"< {literal(hi)}", f"== {literal(hi + 1)}"]
        return f"{term.text} {draft.choice(wrong)}"
    if lo == hi:
        return f"{term.text} == {literal(lo)}"
    return f"{term.text} {draft.choice([f'>= {literal(lo)}', f'<= {literal(hi)}'])}"


def fact(s, depth):
    if s.pasts and len(s.of("int")) + s.is_total > 1 and s.draft.chance(0.5):
        return about(s, terms.recalled(s, 0))
    return about(s, terms.integer(s, 1 + (depth >= 0)))


def truth(s, _):
    test = terms.boolean(s, 1)
    reached = s.reached(test.values)
    if len(set(reached)) != 1:
        return fact(s, -1)
    return test.text if reached[0] != s.draft.slips("claim") else f"!{test.text}"


def conjunction(s, depth):
    return f"({claim(s, depth)} {'**' if s.has_permissions else '&&'} {claim(s, 0)})"


def implication(s, depth):
    guard = terms.boolean(s, s.draft.chance(0.3))
    if not any(s.reached(guard.values)) and s.draft.chance(0.8):
        return f"(!{guard.text} ==> {claim(s, depth)})"
    return f"({guard.text} ==> {claim(s.where(guard.values), depth)})"


def choice(s, depth):
    test = terms.boolean(s, 0)
    arms = claim(s.where(test.values), depth), claim(s.unless(test.values), 0)
    return f"({test.text} ? {arms[0]} : {arms[1]})"


def universal(s, depth):
    head, inner, _ = terms.binder(s)
    inner = inner.but(has_permissions=s.has_permissions and s.draft.chance(0.7))
    guard = ""
    if s.draft.chance(0.3):
        bound = inner.of("int")[-1]
        value = s.draft.choice(bound.values)
        guard = f"{bound.text} == {literal(value)} ==> "
        inner = inner.where([v == value for v in bound.values])
    return f"(\\forall{'*' * inner.has_permissions} {head} {guard}{claim(inner, depth)})"


def existential(s, _):
    if len(s.live) > 1 or not s.live[0]:
        return fact(s, -1)
    head, inner, _ = terms.binder(s)
    term = terms.integer(inner, 1)
    value = max(term.values) + 1 if s.draft.slips("claim") else s.draft.choice(term.values)
    return f"(\\exists {head} {term.text} == {literal(value)})"


def let(s, depth):
    name = s.draft.name("v")
    value = terms.read(s, 0) if s.of("object") and s.draft.chance(0.6) else terms.integer(s, 1)
    inner = s.binding("int", name, value.values)
    body = permitted if s.has_permissions and s.of("object") and s.draft.chance(0.7) else claim
    return f"(\\let int {name} = {value.text}; {body(inner, depth - 1)})"


def inline_predicate(s, depth):
    draft = s.draft
    arguments, parameters, inner = terms.callee_scope(s, draft.chance(0.4))
    inner = inner.but(pasts={"": s.pasts[""]} if "" in s.pasts else {})
    name = terms.define(draft, "inline resource", "I", parameters, claim(inner, min(depth, 1)))
    scale = draft.choice(["", "", "", "[1\\2]"])
    return f"({scale}{name}({arguments}))"


def permitted(s, depth):
    """A claim beside a permission, which is small so that several fit into the whole."""
    holder = terms.reference(s, 0)
    reached = s.reached(holder.values)
    if len(set(reached)) < len(reached):
        return claim(s, depth)
    amount = s.draft.choice(["1\\4", "1\\4", "none", "read"])
    return f"(Perm({holder.text}.y, {amount}) ** {claim(s, depth)})"


def denial(s):
    """
    A claim that the run refutes if it gets here: `false`, or that the heap is not as it is. The
    second also holds for a prover that has kept a stale value.
    """
    facts = [
        f"{holder.text}.{name} == {literal(s.heap[holder.values[0], name])}"
        for holder in s.of("object")
        for name in "xy"
    ]
    return f"!({' && '.join(facts)})" if facts and s.draft.chance(0.4) else "false"


def ending(s):
    """The last statement of a program, which shows up whatever contradiction came before."""
    is_false = s.draft.slips("smoke") or s.draft.has_cheated
    return [f"assert {denial(s)};"] if is_false else []
