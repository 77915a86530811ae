"""
The Viper domains that give our values their meaning. `docs/verification.md` says why each axiom
holds. No name here has a number after its first `$`, as each of the program's own has.
"""

import struct

_INFINITY = 0x7FF0_0000_0000_0000

FIXED = {
    "array$": """domain array$ {
  function cell$(a$: Ref, i$: Int): Ref
  function length$(a$: Ref): Int
  function array_of$(c$: Ref): Ref
  function index_of$(c$: Ref): Int
  axiom { forall a$: Ref, i$: Int :: {cell$(a$, i$)}
    array_of$(cell$(a$, i$)) == a$ && index_of$(cell$(a$, i$)) == i$ }
  axiom { forall a$: Ref :: {length$(a$)} length$(a$) >= 0 }
}""",
    "remainder$": """domain remainder$ {
  function mod$(a$: Int, n$: Int): Int
  axiom { forall a$: Int, n$: Int :: {mod$(a$, n$)}
    (a$ < -n$ || 2 * n$ <= a$ ==> mod$(a$, n$) == a$ % n$) &&
    (0 < n$ ==> 0 <= mod$(a$, n$) && mod$(a$, n$) < n$) &&
    (0 <= a$ && a$ < n$ ==> mod$(a$, n$) == a$) &&
    (n$ <= a$ && a$ < 2 * n$ ==> mod$(a$, n$) == a$ - n$) &&
    (-n$ <= a$ && a$ < 0 ==> mod$(a$, n$) == a$ + n$) }
}""",
    "interval$": """domain interval$ {
  function range$(lo$: Int, hi$: Int): Set[Int]
  axiom { forall lo$: Int, hi$: Int, i$: Int :: {i$ in range$(lo$, hi$)}
    (i$ in range$(lo$, hi$)) == (lo$ <= i$ && i$ < hi$) }
  axiom { forall lo$: Int, hi$: Int :: {range$(lo$, hi$)}
    |range$(lo$, hi$)| == (lo$ < hi$ ? hi$ - lo$ : 0) }
}""",
    "patterns$": """domain patterns$ {
  function touch$(i$: Int): Bool
  function unused$(i$: Int): Bool
  axiom { forall i$: Int :: {touch$(i$)} touch$(i$) }
}""",
    # Each use unfolds the power once, and so on for three levels.
    "power$": """domain power$ {
  function pow$(a$: Int, n$: Int): Int
  function pow1$(a$: Int, n$: Int): Int
  function pow2$(a$: Int, n$: Int): Int
  axiom { forall a$: Int, n$: Int :: {pow$(a$, n$)} pow$(a$, n$) == pow1$(a$, n$) &&
    (0 < n$ ==> pow$(a$, n$) == a$ * pow1$(a$, n$ - 1)) }
  axiom { forall a$: Int, n$: Int :: {pow1$(a$, n$)} pow1$(a$, n$) == pow2$(a$, n$) &&
    (0 < n$ ==> pow1$(a$, n$) == a$ * pow2$(a$, n$ - 1)) }
  axiom { forall a$: Int, n$: Int :: {pow2$(a$, n$)} (n$ == 0 ==> pow2$(a$, n$) == 1) &&
    (n$ == 1 ==> pow2$(a$, n$) == a$) && (0 < a$ && 0 <= n$ ==> 0 < pow2$(a$, n$)) }
}""",
    # A float that is not NaN has a rank, its place in the order. Arithmetic is left open.
    "float$": f"""domain float$ {{
  function is_number$(x$: float$): Bool
  function rank$(x$: float$): Int
  function ranked$(k$: Int): float$
  function nan$(): float$
  function to_float$(k$: Int): float$
  function negf$(x$: float$): float$
  function addf$(x$: float$, y$: float$): float$
  function subf$(x$: float$, y$: float$): float$
  function mulf$(x$: float$, y$: float$): float$
  function divf$(x$: float$, y$: float$): float$
  function ltf$(x$: float$, y$: float$): Bool
  function lef$(x$: float$, y$: float$): Bool
  function eqf$(x$: float$, y$: float$): Bool
  axiom {{ !is_number$(nan$()) }}
  axiom {{ forall k$: Int :: {{ranked$(k$)}} -{_INFINITY} <= k$ && k$ <= {_INFINITY} ==>
    is_number$(ranked$(k$)) && rank$(ranked$(k$)) == k$ }}
  axiom {{ forall x$: float$ :: {{rank$(x$)}}
    is_number$(x$) && rank$(x$) != 0 ==> x$ == ranked$(rank$(x$)) }}
  axiom {{ forall k$: Int :: {{to_float$(k$)}} is_number$(to_float$(k$)) }}
  axiom {{ forall x$: float$ :: {{negf$(x$)}}
    is_number$(negf$(x$)) == is_number$(x$) && rank$(negf$(x$)) == -rank$(x$) }}
  axiom {{ forall x$: float$, y$: float$ :: {{addf$(x$, y$)}} addf$(x$, y$) == addf$(y$, x$) }}
  axiom {{ forall x$: float$, y$: float$ :: {{mulf$(x$, y$)}} mulf$(x$, y$) == mulf$(y$, x$) }}
  axiom {{ forall x$: float$, y$: float$ :: {{ltf$(x$, y$)}}
    ltf$(x$, y$) == (is_number$(x$) && is_number$(y$) && rank$(x$) < rank$(y$)) }}
  axiom {{ forall x$: float$, y$: float$ :: {{lef$(x$, y$)}}
    lef$(x$, y$) == (is_number$(x$) && is_number$(y$) && rank$(x$) <= rank$(y$)) }}
  axiom {{ forall x$: float$, y$: float$ :: {{eqf$(x$, y$)}}
    eqf$(x$, y$) == (is_number$(x$) && is_number$(y$) && rank$(x$) == rank$(y$)) }}
}}""",
    "texts$": "domain texts$ {\n  function literal$(s$: Seq[Int]): Int\n}",
}
DOMAIN_OF = {
    "cell$": "array$",
    "length$": "array$",
    "mod$": "remainder$",
    "range$": "interval$",
    "touch$": "patterns$",
    "unused$": "patterns$",
    "pow$": "power$",
}


def rank(number: float) -> int:
    """The place of a float that is not NaN. Its bits, read as an integer, rise with its size."""
    (bits,) = struct.unpack("<q", struct.pack("<d", abs(number)))
    return bits if number > 0 else -bits


def text(name: str, number: int, value: str) -> str:
    """A string is a sequence of code points. Its number tells it from the other literals."""
    codes = ", ".join(str(ord(character)) for character in value)
    return f"""domain {name}$domain {{
  function {name}(): Seq[Int]
  axiom {{ {name}() == {f"Seq({codes})" if value else "Seq[Int]()"} }}
  axiom {{ literal$({name}()) == {number} }}
}}"""


def enum(name: str, cases: int) -> str:
    """The cases are numbered from 1, and `null` is 0."""
    return f"""domain {name} {{
  function number${name}(e$: {name}): Int
  function case${name}(k$: Int): {name}
  axiom {{ forall k$: Int :: {{case${name}(k$)}}
    0 <= k$ && k$ <= {cases} ==> number${name}(case${name}(k$)) == k$ }}
  axiom {{ forall e$: {name} :: {{number${name}(e$)}}
    0 <= number${name}(e$) && number${name}(e$) <= {cases} &&
    e$ == case${name}(number${name}(e$)) }}
}}"""


def option(name: str, element: str) -> str:
    return f"""domain {name} {{
  function none${name}(): {name}
  function some${name}(x$: {element}): {name}
  function get${name}(o$: {name}): {element}
  axiom {{ forall x$: {element} :: {{some${name}(x$)}}
    some${name}(x$) != none${name}() && get${name}(some${name}(x$)) == x$ }}
  axiom {{ forall o$: {name} :: {{get${name}(o$)}}
    o$ == none${name}() || o$ == some${name}(get${name}(o$)) }}
}}"""


def pair(name: str, first: str, second: str) -> str:
    return f"""domain {name} {{
  function tuple${name}(x$: {first}, y$: {second}): {name}
  function first${name}(t$: {name}): {first}
  function second${name}(t$: {name}): {second}
  axiom {{ forall x$: {first}, y$: {second} :: {{tuple${name}(x$, y$)}}
    first${name}(tuple${name}(x$, y$)) == x$ && second${name}(tuple${name}(x$, y$)) == y$ }}
  axiom {{ forall t$: {name} :: {{first${name}(t$)}} {{second${name}(t$)}}
    t$ == tuple${name}(first${name}(t$), second${name}(t$)) }}
}}"""


def removal(name: str, key: str, value: str) -> str:
    """Viper has maps, but no way to take a key out."""
    type, less = f"Map[{key}, {value}]", f"{name}(m$, k$)"
    return f"""domain {name}$domain {{
  function {name}(m$: {type}, k$: {key}): {type}
  axiom {{ forall m$: {type}, k$: {key} :: {{{less}}}
    domain({less}) == domain(m$) setminus Set(k$) && |{less}| == |m$| - (k$ in m$ ? 1 : 0) }}
  axiom {{ forall m$: {type}, k$: {key}, j$: {key} :: {{{less}[j$]}}
    j$ != k$ && j$ in m$ ==> {less}[j$] == m$[j$] }}
}}"""
