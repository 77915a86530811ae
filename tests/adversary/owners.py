"""
Programs in which an endpoint may touch another's memory. No run can tell, so the writer keeps
track of that itself.
"""

from random import Random

PRELUDE = r"""
class D {
  int x, y;
  requires Perm(x, 1\2); pure int get() = x;
  context Perm(x, 1); void bump() { x = x + 1; }
  context Perm(y, 1\2) ** Perm(other.x, 1\4); int peek(D other) { return other.x + y; }
}
requires Perm(d.x, 1\2); pure int read(D d) = d.x;
inline pure int plain(D d) = d.x;
inline pure int second(D one, D two) = plain(two);
"""
ENDPOINTS = ["a", "b", "F[0]", "F[1]"]
READS = ["@.x", "@.get()", "read(@)", "plain(@)", "second(#, @)", "#.peek(@)", "(true ? @ : #).x"]
STEPS = [
    "#: #.y := VALUE;",
    "#: @.x := 1;",
    "#: @.bump();",
    "communicate #: VALUE -> c.y;",
    "communicate c: 1 -> #: @.x;",
    r"if ((\endpoint #; PURE > 0)) { #.y := 1; }",
    r"assert (\endpoint #; PURE == PURE);",
    r"channel_invariant @.x == @.x; communicate c: 1 -> #.y;",
    "m(#, @);",
]


def program(number):
    """The text, and whether some endpoint touches what is not its own."""
    random, steps, trespasses = Random(number), [], False
    for _ in range(random.randint(1, 3)):
        who = whose = random.choice(ENDPOINTS)
        step = random.choice(STEPS)
        if random.random() < 0.25:
            who, whose = "F[i]", random.choice(["F[i]", "F[i]", "F[1 - i]", "F[0]", "a"])
            step = random.choice(STEPS[:3]).replace("#:", "F[i := 0 .. 2]:", 1)
        elif random.random() < 0.3:
            whose = random.choice(ENDPOINTS)
        pure = random.choice([read for read in READS if "peek" not in read])
        step = step.replace("VALUE", random.choice(READS)).replace("PURE", pure)
        # The sender of a message evaluates its invariant too.
        trespasses |= who != whose or step.startswith("channel_invariant")
        steps.append(step.replace("#", who).replace("@", whose))
    own = " ** ".join(f"Perm({e}.{field}, 1)" for e in "abc" for field in "xy")
    text = rf"""{PRELUDE}
    choreography P() {{
      endpoint a = D(); endpoint b = D(); endpoint c = D(); endpoints F[i := 0 .. 2] = D();
      void m(endpoint D one, endpoint D two) {{ one: one.y := two.x; }}
      requires {own} ** (\endpoint F[i := 0 .. 2]; Perm(F[i].x, 1) ** Perm(F[i].y, 1));
      run {{ {" ".join(steps)} }}
    }}"""
    return text, trespasses
