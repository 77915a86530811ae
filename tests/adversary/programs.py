"""Program number k. It depends on nothing but k."""

import random
from dataclasses import dataclass

from adversary import choreographies, data, framing, permissions, recursion, rounds, sequential
from adversary.draft import Draft

# Each theme's writer, and its share of the programs. Choreographies cost the most to prove.
THEMES = {
    "specified": (sequential.specified, 32),
    "executed": (sequential.executed, 30),
    "permissions": (permissions.program, 15),
    "recursion": (recursion.program, 9),
    "pair": (choreographies.pair, 7),
    "family": (choreographies.family, 7),
}
# These go beyond the report. They have numbers of their own, from `FIRST_FURTHER` on.
FURTHER_THEMES = {
    "computed": (data.computed, 30),
    "floats": (data.floats, 15),
    "sent": (data.sent, 10),
    "counted": (rounds.counted, 13),
    "ranged": (rounds.ranged, 11),
    "methods": (rounds.methods, 11),
    "grid": (rounds.grid, 5),
    "all-to-all": (rounds.all_to_all, 5),
}
FIRST_FURTHER = 1_000_000
# These leave the state open. They have the numbers from `FIRST_OPEN` on.
OPEN_THEMES = {"framing": (framing.program, 1)}
FIRST_OPEN = 2_000_000
TRUE_SHARE = 0.2
# A flaw weighs 1 unless it is here. Every program offers `smoke`, a bare `assert false`, and
# those that few programs offer weigh more.
_FLAW_WEIGHTS = {
    "smoke": 0.2,
    "precondition": 0.1,
    "claim": 1.5,
    "return": 3,
    "alias": 3,
    "thread": 3,
    "counters": 2,
    "endless": 2,
    "law": 3,
}


@dataclass(frozen=True)
class Program:
    number: int
    theme: str
    flaw: str | None
    """What was done wrong on purpose. Only the run says whether the program is false."""
    text: str
    """What is proved."""
    driver: str
    """What makes sequential code run. It follows the text."""
    arguments: dict
    generate_permissions: bool
    endpoints: bool

    def __str__(self):
        flags = " --generate-permissions" * self.generate_permissions
        flags += " --endpoints" * self.endpoints
        title = f"// Program {self.number} ({self.theme}, flaw: {self.flaw}){flags}"
        return f"{title}\n{self.text}"


def program(number):
    dice = random.Random(number)
    themes = FURTHER_THEMES if number < FIRST_OPEN else OPEN_THEMES
    themes = THEMES if number < FIRST_FURTHER else themes
    (theme,) = dice.choices(list(themes), [share for _, share in themes.values()])
    write, seed = themes[theme][0], dice.getrandbits(64)
    draft = Draft(seed)
    start = write(draft)
    if dice.random() >= TRUE_SHARE:
        kinds = sorted({kind for kind, _ in draft.offers})
        (kind,) = dice.choices(kinds, [_FLAW_WEIGHTS.get(kind, 1) for kind in kinds])
        draft = Draft(seed, dice.choice([offer for offer in draft.offers if offer[0] == kind]))
        start = write(draft)
    # A choreography's writer gives its arguments. Any other gives statements that call its code.
    arguments, driver = (start, "") if isinstance(start, dict) else ({}, _driver(start))
    return Program(
        number,
        theme,
        draft.flaw and draft.flaw[0],
        "".join(f"{line}\n" for line in draft.lines()).replace("@", f"_{number}"),
        driver.replace("@", f"_{number}"),
        arguments,
        draft.generates_permissions,
        draft.proves_endpoints,
    )


def _driver(statements):
    return (
        f"class Driver {{ constructor() {{ {' '.join(statements)} }} }}\n"
        "choreography Drive() { endpoint driver = Driver(); run { } }\n"
    )
