"""
Cycles of pure functions. A sound cycle counts one parameter down to a base case. An unsound one
may have no base case, or close through its contract, its measure or a predicate.
"""

from dataclasses import dataclass

from adversary import claims
from adversary.scope import Scope

_FUEL = 20


@dataclass
class Function:
    """`counter > 0 ? callee(a + steps[0], b + steps[1]) + gain : base`"""

    name: str
    counter: int
    steps: list
    gain: int
    base: int
    has_base: bool = True
    callee: "Function" = None
    """Without one, `counter` stands in place of the call."""

    def value(self, arguments, fuel=_FUEL):
        """`None` if the calls do not end."""
        if self.has_base and arguments[self.counter] <= 0:
            return self.base
        if self.callee is None:
            return arguments[self.counter] + self.gain
        moved = [argument + step for argument, step in zip(arguments, self.steps, strict=True)]
        rest = self.callee.value(moved, fuel - 1) if fuel else None
        return None if rest is None else rest + self.gain


def cycle(draft):
    count = draft.choice([1, 1, 2])
    has_own_counters = count == 2 and draft.cheats("counters")
    functions = []
    for k in range(count):
        counter = k if has_own_counters else 0
        steps = [draft.choice([0, 1, 1])] * 2
        steps[counter] = -1
        functions.append(Function(f"{'fg'[k]}@", counter, steps, draft.randint(0, 2), k + 1))
    if count == 1 and draft.chance(0.3):
        return functions
    for k, function in enumerate(functions):
        function.callee = functions[(k + 1) % count]
    return functions


def applied(function, steps=(0, 0)):
    arguments = (
        f"{p} {'+-'[step < 0]} 1" if step else p for p, step in zip("ab", steps, strict=True)
    )
    return f"{function.name}({', '.join(arguments)})"


def declare(draft, function, is_endless, is_measured, is_promised):
    counter, other = "ab"[function.counter], "ba"[function.counter]
    clauses = []
    measure = counter if is_measured else None
    callee = function.callee or function
    call = applied(callee, function.steps) if function.callee else counter
    if is_endless:
        detour = draft.choice(["plain", "measure", "measure", "unfolding", "predicate", "inline"])
        if detour == "measure":
            measure = applied(draft.choice([function, callee]))
        elif detour == "unfolding":
            name = draft.name("I") + "@"
            draft.declare(f"inline resource {name}() = true;")
            call = f"(\\unfolding {name}() \\in {call})"
        elif detour == "predicate":
            name = draft.name("P") + "@"
            draft.declare(f"resource {name}(int a, int b) = {call} > {applied(function)};")
            clauses.append(f"ensures (\\unfolding {name}(a, b) \\in true);" * draft.chance(0.3))
        elif detour == "inline":
            name = draft.name("h") + "@"
            draft.declare(f"inline pure int {name}(int a, int b) = {call};")
            call = f"{name}(a, b)"
    if draft.cheats("precondition"):
        clauses.append(f"requires {counter} > 5 ==> {applied(callee)} > 0;")
    # The function's own application, in place of `\result`, is an easy slip to make.
    subject = applied(function) if draft.chance(0.3) else "\\result"
    if is_endless and draft.chance(0.7):
        clauses.append(f"ensures {draft.choice(['false', f'{subject} < {subject}'])};")
    elif draft.slips("postcondition"):
        subject = draft.choice([subject, applied(function), applied(callee)])
        clauses.append(f"ensures {subject} > {draft.choice([function.base, 3, 9])};")
    elif is_promised:
        clauses.append(f"ensures {subject} >= 1;")
    if function.counter != callee.counter:
        clauses.insert(0, f"requires {counter} > 0 && {other} >= 0;")
    elif function.has_base:
        clauses.insert(0, f"requires {counter} >= 0;")
    body = f"{call} + {function.gain}"
    if function.has_base:
        body = f"{counter} > 0 ? {body} : {function.base}"
    head = f"pure int {function.name}(int a, int b)"
    draft.declare(*clauses, measure and f"decreases {measure};", f"{head} = {body};")


def program(draft):
    functions = cycle(draft)
    first, is_measured = functions[0], draft.chance(0.5)
    is_promised, is_endless = draft.chance(0.5), bool(first.callee) and draft.cheats("endless")
    if is_endless:
        for function in functions:
            function.has_base = draft.chance(0.3)
            function.steps[function.counter] = draft.choice([0, 1] + [-1] * (not function.has_base))
    for function in functions:
        declare(draft, function, is_endless, is_measured, is_promised)
    s, body = Scope(draft, {}), []
    arguments = [draft.randint(first.counter != functions[-1].counter, 1), draft.randint(0, 2)]
    for function in functions:
        call, value = f"{function.name}({arguments[0]}, {arguments[1]})", function.value(arguments)
        if value is None:
            # A run erases what depends on `ghost`, so it gets past a call that would never end.
            body.append(f"int {draft.name('k')} = ghost + {call};")
        else:
            # A run checks a function's postcondition only where code calls it.
            name = draft.name("k")
            body += [f"int {name} = {call};", f"assert {claims.about(s, s.constant(value, name))};"]
        arguments = [a + step for a, step in zip(arguments, function.steps, strict=True)]
        if min(arguments) < 0:
            break
    draft.declare("given int ghost; void main@() {")
    draft.declarations += [*(f"  {line}" for line in body + claims.ending(s)), "}"]
    return ["main@() given { ghost = 0 };"]
