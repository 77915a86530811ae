"""
No false program is verified. Each case is a program that verifies, with a near twin that must
not: `«right|wrong»` marks the difference. `docs/verification.md` names the assumptions' twins.
"""

import re
from typing import NamedTuple

import pytest
from support import ROOT, twins

from choreo_tools import api


class Case(NamedTuple):
    code: str
    text: str
    flags: str = ""
    error: type = api.ProofError


C = "class C { int x; int y; }\n"
GENERATE, ENDPOINTS = "generate_permissions", "generate_permissions endpoints"
REJECTED, UNKNOWN = api.CompileError, api.ToolError


def idle(steps, promise="true"):
    return (
        f"class C {{ int x; ensures {promise}; int idle() {{}} }} inline pure int one(int p) = 1;"
        f"choreography P() {{ endpoint a = C(); endpoint F[i := 0 .. 2] = C(); run {{ {steps} }} }}"
    )


def among(endpoints, body, parameters="int n", contract="", outer=""):
    sorts = " ".join(
        f"endpoints {name}[i := 0 .. n] = C();" if name.isupper() else f"endpoint {name} = C();"
        for name in endpoints
    )
    return f"{C}{outer} choreography P({parameters}) {{ {sorts} {contract} run {{ {body} }} }}"


def given(fact, endpoints, body, contract=""):
    return among(endpoints, body, "int n", f"requires {fact}; {contract}", f"requires {fact};")


SPIN = "loop_invariant {0}.x >= 1; while ({0}.x != n) {{ {0}.x := {0}.x + 1; }}"


def in_an_arm(declaration, value):
    """`value` evaluates `PICK`, which is 1 or 2, where a permission may or may not be needed."""
    value = value.replace("PICK", "(p > 0 ? 1 : 2)")
    return Case(
        "assertion",
        f"{C}{declaration} requires Perm(c.x, 1) ** Perm(c.y, 1); void m(C c, zfrac p) {{ "
        f"int r = true ? {value} : 0; assert r «>=|==» 1; "
        rf"r = c.x > 0 ? {value} : 1; assert (\forall int i = 0 .. 2; {value} + r > i); }}",
    )


def guarded(precondition):
    declaration = f"requires {precondition}; pure int f(C c, zfrac p, int v) = v;"
    return in_an_arm(declaration, "f(c, p, PICK)")


RESHAPING = {
    "a function needs a permission under a condition": guarded("p > 0 ==> Perm(c.x, 1)"),
    "a function needs one of two permissions": guarded("p > 0 ? Perm(c.x, 1) : Perm(c.y, 1)"),
    "a function needs an amount that may be zero": guarded("Perm(c.x, p)"),
    "a condition on a permission is within a let": guarded(
        r"Perm(c.y, 1) ** (\let int k = c.y; k > 0 ==> (p > 0 ==> Perm(c.x, 1)))"
    ),
    "an inline predicate has a permission under a condition": in_an_arm(
        "inline resource maybe(C c, zfrac p) = p > 0 ==> Perm(c.x, 1);",
        r"(\unfolding maybe(c, p) \in PICK)",
    ),
    "a permission under a condition is still needed": Case(
        "permission",
        C + "requires b ==> Perm(c.x, 1); pure int f(C c, boolean b, int v) = v;"
        "void m(C c, boolean b) { int r = «!b|b» ? f(c, b, 1) : 0; }",
    ),
    "confined code needs a permission under a condition": Case(
        "assertion",
        "requires b ==> Perm(c.x, 1); pure int get(C c, boolean b) = b ? c.x : 0;"
        + among(
            "F",
            r"endpoint F[i := 0 .. n]: F[i].y := get(F[i], b); if (n > 0) {"
            "F[0].y := n > 0 ? 0 * get(F[0], b) + (b ? 1 : 2) : 0; assert F[0].y «>=|==» 1; }",
            "int n, boolean b",
            r"requires (\endpoint F[i := 0 .. n]; Perm(F[i].x, 1) ** Perm(F[i].y, 1));",
        ),
    ),
    "a split keeps definedness": Case(
        "division-by-zero",
        among(
            "a",
            r"a.x := (\forall int k = 0 .. |xs|; xs[k] != 0 && 10 / xs[«k||xs| - 1»] > 0) ? 1 : 0;",
            "seq<int> xs",
        ),
        GENERATE,
    ),
    "a split precondition keeps definedness": Case(
        "division-by-zero",
        r"requires (\forall int k = 0 .. |xs|; xs[k] != 0 && 10 / xs[«k|0»] > 0); "
        r"void m(seq<int> xs) {}",
    ),
    "a fixed binder keeps ownership": Case(
        "permission",
        given(
            "n == 2",
            "F",
            r"F[0].x := 1; if ((\endpoint F[i := 0 .. 2]; "
            "«i == 0 && 10 / F[0].x > 0|10 / F[0].x > 0 && i == 0» ==> F[0].x < 5)) { F[0].x := "
            "0; }",
        ),
        GENERATE,
    ),
    "an unused argument": Case(
        "division-by-zero",
        "inline pure int first(int a, int b) = a; inline pure int keep(int a, int b) = first(a, b);"
        + among("a", "a.x := keep(1, 1 / «2|n»);"),
        GENERATE,
    ),
    "an unused argument of a predicate": Case(
        "out-of-bounds",
        "inline resource p(int a) = true; void m() { assert p([1, 2][«1|2»]); }",
    ),
    "an unused object": Case(
        "null",
        "class D { D next; int x; inline pure int get(boolean b) = b ? x : 0; } "
        "choreography P() { endpoint a = D(); context Perm(a.x, 1) ** Perm(a.next, 1); "
        "run { a.next := «a|null»; a.x := a.next.get(false); } }",
    ),
    "an unused scale": Case("division-by-zero", r"void m() { assert [1\«1|0»](1 < 2); }"),
    "an argument stays outside old": Case(
        "postcondition",
        r"inline resource grew(C c, int now) = \old(c.x - now) == «-1|0»;"
        + among("a", "a.x := a.x + 1;", "", "context Perm(a.x, 1); ensures grew(a, a.x);"),
    ),
    "an argument stays outside old in a ranged call": Case(
        "assertion",
        r"inline resource grew(D d, int now) = \old(d.x - now) == -1; "
        "class D { int x; context Perm(x, 1); ensures grew(this, x); void up() { x++; } } "
        r"choreography P() { endpoints F[i := 0 .. 2] = D(); "
        r"requires (\endpoint F[i := 0 .. 2]; Perm(F[i].x, 1)); "
        r"run { F[0].x := 0; endpoint F[i := 0 .. 2]: F[i].up(); assert F[0].x == «1|2»; } }",
    ),
    "a let stays outside old": Case(
        "assertion",
        C + r"context Perm(c.x, 1) ** Perm(c.y, 1); requires c.x == 0; void m(C c) { c.x = 1; "
        r"assert (\forall* int i = 0 .. 1; (\let int v = c.x; Perm(c.y, 1) ** \old(v) == «1|0»)); "
        r"}",
    ),
    "an argument stays outside unfolding": Case(
        "permission",
        C
        + "resource p(C c) = Perm(c.x, 1); inline pure int in_p(C c, int v) = unfolding p(c) in v; "
        "requires p(c); void m(C c) { int v = in_p(c, «1|c.x»); }",
    ),
    "an inline predicate that is unfolded": Case(
        "assertion",
        "inline resource p(int n) = n > 0; void m() { assert (unfolding p(«1|0») in true); }",
    ),
    "a binder that only has a range": Case(
        "assertion",
        "class P { final int pos; ensures pos == k; constructor(int k) { pos = k; } } "
        "requires N >= 2; choreography C(int N) { endpoints F[i := 0 .. N] = P(i); "
        r"requires N >= 2; requires (\endpoint F[t := 0 .. N]; (\forall int k = 0 .. N; "
        r"F[k].pos == k)); "
        r"run { assert (\endpoint F[i := 0 .. N]; F[i].pos == «i|0»); } }",
    ),
}

# One for each row of the table of assumptions.
ASSUMPTIONS = {
    "allocation": Case(
        "permission",
        C + "class D { int z; constructor(C c) { «z|c.x» = 1; } }",
    ),
    "implicit constructor": Case(
        "assertion", C + "void m() { C c = new C(); «c.x = 0;|» assert c.x == 0; }"
    ),
    "new array": Case(
        "assertion",
        "void m() { int[] a = new int[2]; int[] b = new int[2]; a[0] = 1; assert b[0] == «0|1»; }",
    ),
    "array cells": Case(
        "assertion",
        "void m() { int[] a = new int[2]; int[] b = a; b[0] = 1; assert a[«1|0»] == 0; }",
    ),
    "final field": Case(
        "final-field",
        r"class K { final int f; constructor(seq<K> ks) { "
        r"if ((\forall K o; o != null «&& o \in ks|»; o.f == 0)) { f = 1; } } }",
        error=REJECTED,
    ),
    "remainder": Case(
        "assertion", "requires n «>|!=» 0; void m(int a, int n) { assert a % n < n; }"
    ),
    "set range": Case("assertion", r"void m() { set<int> s = {0 .. 3}; assert «2|3» \in s; }"),
    "power": Case("assertion", "requires n >= 0; void m(int n) { assert «2|(-2)» ^^ n > 0; }"),
    "floats": Case(
        "assertion",
        "void m(float64 x, float64 y, float64 z) { "
        "assert [x + y + z] == [«z + (y + x)|x + (y + z)»]; }",
    ),
    "strings": Case("assertion", 'void m(string s) { assert «"a"|s» + "a" != "ba"; }'),
    "enumerations": Case(
        "assertion", "enum E { A, B } void m(E e) { assert e == A || e == B || «e == null|false»; }"
    ),
    "options and tuples": Case(
        "assertion",
        "void m(option<tuple<int, int>> o) { if (o != None) { "
        "assert o == Some(tuple<int, int>{o.get.fst, o.get.«snd|fst»}); } }",
    ),
    "map removal": Case(
        "out-of-bounds", "void m() { assert map<int, int>{1 -> 2, 3 -> 2}.remove(1)[«3|1»] == 2; }"
    ),
    "names": Case(
        "assertion",
        "pure int f(int a) { int div = a / 2; int div_ = 0; return div + div_; } "
        "void m() { assert f(7) == «3|0»; }",
    ),
    "touch": Case("assertion", r"void m(int n) { assert (\forall int i = 0 .. n; i «<|>» n); }"),
    "parameters": Case("assertion", "void m(zfrac p, frac q) { assert «q|p» > 0; }"),
    "commit": Case(
        "assertion",
        "class K {} requires c != null ** !committed(c); "
        "void m(K c) { commit c; assert «committed(c)|false»; }",
    ),
    "lock": Case(
        "assertion",
        "lock_invariant Perm(n, 1) ** n > 0; class L { int n; requires committed(this); "
        "void m() { lock this; n = 1; unlock this; lock this; assert n «> 0|== 1»; unlock this; "
        "} }",
    ),
    "fork and join": Case(
        "permission",
        "class T { int n; context Perm(n, 1); run { n = 1; } } "
        "void f() { T t = new T(); fork t; join t; «|join t;» }",
    ),
    "thread": Case(
        "precondition",
        "void m(int n) { par (int i = 0 .. 2) requires i < «2|1»; {} }",
    ),
    "context of a thread": Case(
        "permission",
        C + "context_everywhere Perm(c.x, 1); void m(C c) { "
        "par (int i = 0 .. 2) «|ensures Value(c.x);» { int v = c.x; } }",
    ),
    "side branch": Case(
        "assertion",
        given(
            "n > 1", "F", "communicate F[i := 0 .. n - 1]: i -> F[i + 1].x; assert n > «1|2»;"
        ).replace("]: i ->", "]: F[i].y ->"),
        GENERATE,
    ),
    "injectivity": Case(
        "assertion",
        C + "void m() { C c = new C(); seq<C> xs = [c, c]; "
        r"loop_invariant (\forall* int i = 0 .. 2; Perm(xs[i].x, none)); while (false) {} "
        "assert «true|false»; }",
    ),
    "no cycle": Case(
        "termination",
        "pure int g(int n) = f(n); decreases n; pure int f(int n) = n > 0 ? «f(n - 1)|g(n)» : 0;",
        error=UNKNOWN,
    ),
    "induction": Case(
        "postcondition",
        r"requires n >= 0; ensures \result >= 0; decreases n; "
        "pure int ping(int n) = n == 0 ? 0 : pong(n - 1); "
        r"requires n >= 0; ensures \result >= 0; decreases n; "
        "pure int pong(int n) = n == 0 ? «1|-1» : ping(n - 1);",
    ),
    "function precondition": Case(
        "permission",
        C + "requires Perm(c.x, 1); pure int get(C c) = c.x + 1; "
        r"requires c != null ** Perm(c.x, «1\2|none»); void m(C c) { int v = get(c); }",
    ),
    "receiver": Case(
        "postcondition",
        C + r"requires Perm(c.x, p); ensures «p > 0 ==>|» c != null; pure int f(C c, zfrac p) = 1;",
    ),
    "identities": Case(
        "assertion", given("n > 1", "aF", r"assert (\chor F[0] != F[«1|0»] && F[0] != a);")
    ),
    "family": Case(
        "run-precondition",
        "class D { final int k; ensures k == v; constructor(int v) { k = v; } } "
        r"choreography P() { endpoints F[i := 0 .. 2] = D(i); requires F[1].k == «1|0»; run {} }",
    ),
    "run": Case(
        "postcondition",
        "requires n > 0; ensures n > «0|1»; choreography P(int n) { endpoint a = C(); "
        "context n > 0; run {} }" + C,
    ),
    "sizes": Case(
        "assertion",
        C + "requires n > 0; choreography P(int n) { endpoints F[i := 0 .. 4 / n] = C(); "
        "run { assert n > «0|1»; } }",
    ),
    "channel": Case(
        "channel-invariant",
        among("ab", r"a.x := «1|0»; channel_invariant \msg > 0; communicate a.x -> b.x;"),
        GENERATE,
    ),
    "mesh": Case(
        "assertion",
        among(
            "ab",
            r"for (int k = 0 .. n) { channel_invariant \msg == k; communicate a: k -> b.x; "
            "assert b.x == «k|0»; }",
        ),
        ENDPOINTS,
    ),
    "recursive method": Case(
        "postcondition",
        among(
            "a",
            "m(n);",
            contract="ensures a.x == 1; void m(int k) { if (k > 0) { m(k - 1); } "
            "else { a.x := «1|2»; } }",
        ),
        GENERATE,
    ),
    "opaque index": Case(
        "not-injective",
        C + "choreography P(int n, int k) { endpoints F[i := 0 .. 2 * k] = C(); "
        "run { if (k > 0) { communicate F[i := 0 .. 2].x -> F[«i|0 * i» * k].y; } } }",
        GENERATE,
    ),
    "products": Case(
        "out-of-bounds",
        C + "choreography P(int n, int k) { endpoints F[i := 0 .. n * k] = C(); "
        "run { if (k > 0) { communicate F[i := 0 .. n].x -> F[(i + «0|1») * k].y; } } }",
        GENERATE,
    ),
    "settled owners": Case(
        "permission",
        "class D { int x; void take(D other) { x = other.x; } } "
        "choreography P() { endpoint a = D(); endpoint b = D(); run { a: a.x := «a|b».x; } }",
        GENERATE,
    ),
    "recorded values": Case(
        "assertion",
        given(
            "n > 1",
            "F",
            "F[1].y := 5; endpoint F[i := 0 .. n]: F[i].x := F[i].y; assert F[«1|0»].x == 5;",
        ),
        GENERATE,
    ),
    "foretold results": Case(
        "assertion",
        r"class D { int x; ensures \result > 0; int any(); } "
        "choreography P() { endpoints F[i := 0 .. 2] = D(); run { "
        r"endpoint F[i := 0 .. 2]: F[i].x := F[i].any(); assert (\chor F[0].x «> 0|== F[1].x»); } "
        r"}",
        GENERATE,
    ),
    "owners": Case("permission", given("n > 1", "F", "F[0]: F[0].x := F[«0|1»].y;"), GENERATE),
    "twins": Case(
        "postcondition",
        "class D { int x; context Perm(x, 1); ensures x == 1; void set() { x = «1|2»; } } "
        "choreography P() { endpoint a = D(); context Perm(a.x, 1); run { a.set(); } }",
    ),
    "generated permissions": Case(
        "assertion",
        r"class K { int x; } ensures Perm(\result.x, 1); K make(); "
        "void m() { K c = make(); c.x = 1; assert «c.x == 1|false»; }",
        GENERATE,
    ),
    "generated precondition": Case(
        "postcondition", among("a", "", "int[] xs", outer="ensures xs «!=|==» null;"), GENERATE
    ),
    "uncalled method": Case(
        "permission", "class C { int x; final C next; void m() { «x|next.x» = 1; } }", "infer"
    ),
}


def recursing(body, contract="requires n >= 0; decreases n;"):
    """`CALL` is the function on a smaller argument, and in the twin on the same one."""
    call = body.replace("CALL", "f(«n - 1|n»)")
    return (
        "resource P(int k) = true; class B { final int v; } pure B box(int k); "
        f"requires P(1); {contract} ensures \\result == 1; pure int f(int n) = n == 0 ? 1 : {call};"
    )


TERMINATION = {
    "a call after an exists": Case(
        "termination", recursing(r"(\exists int i; n < 0 && i == n) ? 1 : CALL")
    ),
    "a call in an exists": Case(
        "termination", recursing(r"(\exists int i; i == 0 && CALL == 2) ? 1 : 1")
    ),
    "a call in a predicate's argument": Case("termination", recursing(r"\unfolding P(CALL) \in 1")),
    "a call in a receiver": Case(
        "termination", recursing("box(1) == null ? 1 : box(CALL).v * 0 + 1")
    ),
    "a call in a postcondition's exists": Case(
        "termination",
        r"ensures \result == 1 && (n > 0 ==> (\exists int i; i == 0 && f(«n - 1|n + 0») == 2) "
        "|| true); decreases n; pure int f(int n) = 1;",
    ),
    "a predicate that holds nothing of itself": Case(
        "termination",
        r"resource P(int k) = k > 0 ==> [«1|0»\1]P(«k - 1|k»); requires P(n); decreases P(n); "
        r"pure int f(int n) = n <= 0 ? 0 : \unfolding [1\2]P(n) \in f(«n - 1|n»);",
    ),
    "a failing postcondition hides no call": Case(
        "termination",
        C + "decreases n; pure int sum(int n) = n <= 0 ? 0 : n + sum(n - 1); "
        "adt A { pure int z(); axiom z() == sum(0); } "
        "requires c == null ? true : Perm(c.x, read); ensures c == null ==> A.z() == sum(0); "
        "decreases n; pure int f(C c, int n) = c == null ? 0 : "
        r"((\exists int i; 0 <= i && i < n) ? 0 : 1) + («n > 0|n <= 0» ? f(c, n - 1) : 0);",
    ),
    "an inline predicate as a measure": Case(
        "misplaced",
        "resource P() = true; inline resource Q() = P(); "
        "requires Q(); decreases «P|Q»(); pure int f() = 1;",
        error=REJECTED,
    ),
    "a postcondition names its function": Case(
        "postcondition", "ensures abs(n) «>=|>» 0; pure int abs(int n) = n < 0 ? -n : n;"
    ),
    "a postcondition calls its function": Case(
        "termination",
        "requires n >= 0; ensures n > 0 ==> f(n «-|+» 1) >= 0; ensures \\result >= 0; "
        "pure int f(int n) = n;",
        error=UNKNOWN,
    ),
    "a measure calls its function": Case(
        "recursion", "decreases «n|f(n)»; pure int f(int n) = n > 0 ? f(n - 1) : 0;", error=REJECTED
    ),
    "a precondition calls its function": Case(
        "recursion",
        "requires n > 0 ==> «true|ok(n - 1)»; pure boolean ok(int n) = true;",
        error=REJECTED,
    ),
    "through an inline predicate": Case(
        "recursion",
        "inline resource p(int n) = «n|f(n)» > 0; requires p(n); pure int f(int n) = 1;",
        error=REJECTED,
    ),
    "one measure for the cycle": Case(
        "termination",
        "requires a > 0 && b >= 0; pure int f(int a, int b) = a > 1 ? g(a - 1, b + 1) + 1 : 0; "
        "requires a >= 0 && b > 0; pure int g(int a, int b) = "
        "«a > 1 ? f(a - 1, b)|b > 0 ? f(a + 1, b - 1)» : 0; void m() { assert f(1, 1) == 0; }",
        error=UNKNOWN,
    ),
    "a predicate as the measure": Case(
        "termination",
        "class L { L next; } resource list(L l) = Perm(l.next, 1) ** (l.next != null ==> "
        "list(l.next)); "
        r"requires l != null ==> list(l); ensures \result >= 0; "
        "pure int size(L l) = l == null ? 0 : 1 + «(unfolding list(l) in size(l.next))|size(l)»;",
        error=UNKNOWN,
    ),
    "unfolding is not enough": Case(
        "termination",
        "class K { K me; } inline resource T() = true; "
        r"requires Perm(o.me, 1) ** o.me == o; ensures «\result == 0|false»; "
        "pure int f(K o) = unfolding T() in «0|f(o.me)»;",
        error=UNKNOWN,
    ),
    "an axiom cannot vouch for it": Case(
        "termination",
        "adt A { pure int g(); axiom g() == f(1); } "
        "decreases n; pure int f(int n) = n > 0 ? f(«n - 1|n») + 1 : 0;",
    ),
    "two parts": Case(
        "termination",
        r"requires m >= 0 && n >= 0; ensures \result >= 0; decreases «m, n|n, m»; "
        r"pure int ack(int m, int n) = "
        "m == 0 ? n + 1 : n == 0 ? ack(m - 1, 1) : ack(m - 1, ack(m, n - 1));",
    ),
    "a loop": Case(
        "termination", "void m(int n) { int i = 0; decreases n - i; while (i «<|!=» n) { i++; } }"
    ),
    "a loop of a choreography": Case(
        "termination",
        among("a", "decreases n - a.x; while (a.x < n) { a.x := a.x «+|-» 1; }"),
        GENERATE,
    ),
    "a bystander does not wait": Case(
        "division-by-zero",
        among("ab", f"a.x := 1; {SPIN.format('a')} «communicate a.x -> b.y;|» b.x := 10 / n;"),
        GENERATE,
    ),
    "nor does another member": Case(
        "division-by-zero",
        given(
            "n > 1",
            "F",
            f"F[0].x := 3; {SPIN.format('F[0]').replace('>= 1', '>= 3')} "
            f"F[«0|1»].x := 10 / (n - 2);",
        ),
        GENERATE,
    ),
    "nor does a sender": Case(
        "division-by-zero",
        among(
            "ab", f"a.x := 1; {SPIN.format('a')} communicate «a: 10 / n -> b.y|b: 10 / n -> a.y»;"
        ),
        GENERATE,
    ),
    "nor for a method": Case(
        "division-by-zero",
        "class D { int x; ensures n > 0; void spin(int n) { while (n <= 0) {} } } "
        "choreography P(int n) { endpoint a = D(); endpoint b = D(); "
        "run { a.spin(n); «a|b».x := 10 / n; } }",
        GENERATE,
    ),
}


def before_a_call(steps):
    """Only the call `SPIN`, which may not end, shows that `RISK` is defined."""
    owned = r"Perm(E.x, 1) ** \array(E.r, 1) ** Perm(E.r[0], 1)"
    return Case(
        "division-by-zero",
        "class D { int x; final int[] r; void take(D d, option<int> o, int a, int b) { }"
        f"ensures {owned.replace('E.', '')}; constructor() {{ r = new int[1]; }} }}"
        r"ensures n != 0 && \result == 0; int spin(int n) { while (n == 0) { } return 0; }"
        "choreography P(int n) { endpoint a = D(); endpoint b = D();"
        "endpoints G[i := 0 .. 1] = D();"
        + "".join(f"requires (\\endpoint {e}; {owned.replace('E.', e + '.')});" for e in "ab")
        + f"requires (\\endpoint G[i := 0 .. 1]; {owned.replace('E.', 'G[i].')}); run {{"
        + steps.replace("RISK", "(0 / «1|n»)").replace("SPIN", "spin(n)")
        + "} }",
    )


EACH = "G[i := 0 .. 1]:"
OBLIGATIONS = {
    "a fraction that a method yields": Case(
        "assertion",
        r"yields frac p; yields zfrac z; ensures z == 0; void m() { p = 1\2; z = 0; } "
        "void n() { frac q; zfrac y; m() yields {q = p, y = z}; assert «q|y» > 0; }",
    ),
    **{
        f"{name} is checked before a later call": before_a_call(steps)
        for name, steps in {
            "a null": "a: a.take(RISK > 0 ? null : null, None, 0, SPIN);",
            "a None": "a: a.take(null, RISK > 0 ? None : None, 0, SPIN);",
            "a confined index": "a: a.r[RISK] := SPIN;",
            "a member's operand": f"{EACH} G[i].x := RISK + SPIN;",
            "a member's index": f"{EACH} G[i].r[RISK] := SPIN;",
            "a member's argument": f"{EACH} G[i].take(null, None, RISK, SPIN);",
            "a member's quotient": f"{EACH} G[i].x := spin(1) / «1|n» + SPIN;",
            "a member's message": f"communicate {EACH} RISK + SPIN -> G[i].x;",
        }.items()
    },
    **{
        f"a function concludes nothing from {name}": Case(
            "postcondition",
            r"inline resource all(int[] a) = \array(a, 2) ** "
            r"(\forall* int i = 0 .. 2; Perm(a[i], 1)); resource box(int[] a) = all(a);"
            rf"requires {needs}; ensures \result «>=|>» 0;"
            f"pure int f(int[] a, int[] b) = {opening} (a[0] == b[0] && a == b ? 0 : 1);",
            flags,
        )
        for name, needs, opening, flags in [
            ("quantified amounts", "all(a) ** all(b)", "", ""),
            ("generated amounts", "a.length > 0 && b.length > 0", "", GENERATE),
            (
                "unfolded amounts",
                "box(a) ** box(b)",
                r"\unfolding box(a) \in \unfolding box(b) \in",
                "",
            ),
        ]
    },
    **{
        f"a function forgets a permission that {name}": Case(
            "assertion",
            C + r"resource box(C c) = Perm(c.x, 1); inline resource all(int[] a) = "
            r"\array(a, 2) ** (\forall* int i = 0 .. 2; Perm(a[i], 1));"
            f"requires {needs}; pure int f(C c, C d, int[] a, int[] b) = c.x + a[0] + {more};"
            "requires c != d ** Perm(c.x, 1) ** box(d) ** all(a); void m(C c, C d, int[] a) {"
            "c.x = 1; a[0] = 1; int r = f(c, d, a, a);"
            "c.x = 2; a[0] = 2; r = r + f(c, d, a, a); assert r == «6|7»; }",
        )
        for name, needs, more in [
            ("it may not require", "Value(c.x) ** all(a) ** (c == d ==> Value(d.x))", "0"),
            ("it may not quantify", "Value(c.x) ** all(a) ** (a != b ==> all(b))", "0"),
            ("it has in one arm", "Value(c.x) ** (a != b ? all(b) : true) ** all(a)", "0"),
            (
                "it may not unfold",
                "Value(c.x) ** all(a) ** box(d)",
                r"(c == d ? (\unfolding box(d) \in d.x) : 0)",
            ),
        ]
    },
    **{
        f"a function with two quantified permissions {name}": Case(
            "cannot-emit",
            C + r"inline resource all(int[] a) = "
            r"\array(a, 2) ** (\forall* int i = 0 .. 2; Perm(a[i], 1));"
            "resource box(int[] a) = all(a); resource seen(int[] a, int n) = box(a) **"
            r"(«|n > 0 ==>» (\unfolding box(a) \in a[0] > 0));"
            f"requires {needs}; pure int f(C c, int[] a, int[] b, int n) = {value};",
            error=REJECTED,
        )
        for name, needs, value in [
            ("unfolds always", "all(a) ** box(b)", r"«|n > 0 ? 0 :» (\unfolding box(b) \in a[0])"),
            ("has no branch before", "(«|n > 0 ==>» Value(c.x)) ** all(a) ** all(b)", "a[0] + 1"),
            ("hides no branch", "all(a) ** seen(b, n)", r"\unfolding seen(b, n) \in a[0]"),
        ]
    },
    **{
        f"a function knows the object of {name}": Case(
            "null",
            "class D { int x; pure int one() = 1; } resource box(D d, zfrac p) = Perm(d.x, p);"
            f"requires {needs}; pure int f(D d, zfrac p) = {opening} d.one();",
        )
        for name, needs, opening in [
            ("a permission", "Perm(d.x, «1|none»)", ""),
            ("an unfolded permission", "p «>|>=» 0 ** box(d, p)", r"\unfolding box(d, p) \in"),
        ]
    },
    **{
        f"a caller gains nothing from a precondition that unfolds {name}": Case(
            "assertion",
            C + f"resource P(C c) = Perm(c.x, {amount}); requires P(c); requires {needs};"
            "pure int f(C c, int n) = 1 + 1; requires Perm(c.x, 1); void m(C c, int n) {"
            r"c.x = 0; fold [1\2]P(c); int k = f(c, n); assert k == «2|3»; }",
        )
        for name, amount, needs in [
            ("a share", "1", r"\unfolding P(c) \in c.x >= 0"),
            ("read", "read", r"\unfolding [read]P(c) \in c.x >= 0"),
            ("in an arm", "1", r"n > 0 ? true : (\let int v = n; \unfolding P(c) \in c.x >= v)"),
            ("for all", "1", r"(\forall int i = 0 .. n; n < 0 || (\unfolding P(c) \in c.x <= i))"),
            ("an amount", "1", r"Perm(c.x, (\unfolding P(c) \in c.x == 0 ? 1\4 : none))"),
        ]
    },
    "an unfolded alias keeps its old state": Case(
        "unsupported",
        r"inline resource same(C c) = Perm(c.x, 1) ** «c.x|\old(c.x)» == c.x;"
        + among(
            "a",
            "m();",
            contract=r"void m() { assert (\endpoint a; \unfolding same(a) \in a.x == a.x); }"
            "context Perm(a.x, 1);",
        ),
        error=REJECTED,
    ),
    **{
        f"locations differ only where {name}": Case(
            "assertion",
            C + r"inline resource all(seq<C> s) = (\forall* int i = 0 .. 2; Perm(s[i].x, read));"
            "inline resource pair(seq<C> s) = |s| == 2 ** s[0] != s[1] ** all(s);"
            "resource box(seq<C> s) = pair(s); resource P(C c) = true;"
            f"{function} requires |s| == 2 ** Perm(s[0].x, read) ** Perm(s[1].x, read);"
            "requires s[0] != s[1] ==> box(s); requires P(s[0]) ** P(s[1]); void m(seq<C> s) {"
            f"int r = {use}; assert «r == r|s[0] != s[1]»; }}",
        )
        for name, function, use in [
            (
                "a function is applied",
                "requires pair(s); pure int f(seq<C> s) = s[0].x + s[1].x;",
                "s[0] != s[1] ? f(s) : 0",
            ),
            (
                "a function requires it",
                "requires |s| == 2 ** (s[0] != s[1] ==> all(s));"
                "pure int f(seq<C> s) = s[0] != s[1] ? s[0].x : 0;",
                "f(s)",
            ),
            (
                "a function requires instances",
                r"requires |s| == 2 ** s[0] != s[1] ** (\forall* int i = 0 .. 2; P(s[i]));"
                "pure int f(seq<C> s);",
                "s[0] != s[1] ? f(s) : 0",
            ),
            ("they are shown", "", r"s[0] != s[1] ? (\unfolding pair(s) \in 1) : 0"),
            ("they are unfolded", "", r"s[0] != s[1] ? (\unfolding box(s) \in s[0].x) : 0"),
        ]
    },
    "a predicate does not make its locations differ": Case(
        "not-injective",
        C + "resource P(seq<C> s) = |s| == 2 ** «s[0] != s[1]|true» ** "
        r"(\forall* int i = 0 .. 2; Perm(s[i].x, 1\2));"
        r"requires P(s); ensures P(s) ** (\unfolding P(s) \in s[0] != s[1]); void m(seq<C> s) {}",
    ),
    "a function unfolds a positive amount": Case(
        "ill-formed",
        "resource P() = true; requires P() ** p «>|>=» 0;"
        r"pure int f(zfrac p) = \unfolding [p]P() \in 1;",
    ),
    **{
        f"an axiom cannot prove {name}": Case(
            "cannot-emit",
            f"pure int same(int x) = x; {function} pure int outer(int x) = f(x) > 0 ? 1 : 0;"
            r"adt A { pure int g(int x); axiom (\forall int x; g(x) == «same|outer»(x)); }",
            error=REJECTED,
        )
        for name, function in [
            ("a postcondition", r"ensures \result == x; pure int f(int x) = x;"),
            ("the range of a result", r"pure frac f(int x) = 1\2;"),
            ("a precondition", "requires x == x; pure int f(int x);"),
        ]
    },
    "a running thread beside the generated precondition": Case(
        "assertion",
        "class T { int x; run {} } requires running(t); choreography P(T t, boolean b) { run {} }"
        r"ensures \result != null ** running(\result); T started();"
        "void m(boolean b) { T t = started(); if (b) { join t; assert «b|false»; } }",
        GENERATE,
    ),
    "a lock beside the generated permissions": Case(
        "assertion",
        r"lock_invariant Perm(x, 1); class L { int x; } "
        r"ensures \result != null ** committed(\result); L make();"
        "void m(boolean b) { L l = make(); if (b) { lock l; assert «b|false»; } }",
        GENERATE,
    ),
    "a stated field beside the generated precondition": Case(
        "postcondition",
        among(
            "a", "", "C c, int n", outer=r"context n > 0 ==> Perm(c.x, 1\2); ensures n <= «n|0»;"
        ),
        GENERATE,
    ),
    "stated cells beside the generated precondition": Case(
        "postcondition",
        r"requires xs != null ** 0 <= n ** n <= xs.length ** cells(xs, n) ** (n > 0 ==> xs[0] > 0);"
        "ensures n «>=|==» 0; choreography P(int[] xs, int n) { run {} }"
        r"inline resource cells(int[] xs, int n) = (\forall* int i = 0 .. n; Perm(xs[i], 1));",
        GENERATE,
    ),
    "distinct locations in the choreography's precondition": Case(
        "not-injective",
        among(
            "a",
            "",
            "seq<C> cs",
            outer=r"requires |cs| == 2 ** (\forall* int i = 0 .. 2; Perm(cs[i].x, «1|1\2»));",
        ),
    ),
    "distinct locations in an abstract postcondition": Case(
        "not-injective",
        C + r"ensures |\result| == 2 ** (\forall* int i = 0 .. 2; Perm(\result[i].x, «1|read»));"
        "seq<C> get(); void m() { seq<C> cs = get(); assert cs[0] != cs[1]; }",
    ),
    "distinct locations in an abstract context": Case(
        "not-injective",
        r"class L { «final|» seq<C> cs; context «true|Perm(cs, 1)» ** "
        r"(\forall* int i = 0 .. |cs|; Perm(cs[i].x, 1\2)); void m(); }" + C,
    ),
    **{
        f"the argument of a call in which {who} acts{flags and ', by endpoints'}": Case(
            "division-by-zero",
            among(
                "aF",
                "m(10 / «2|n»);",
                contract=f"void m(int k) {{ {step} if (k > 0) {{ m(k - 1); }} }}",
            ),
            flags or GENERATE,
        )
        for who, step in (("nobody", ""), ("an empty family", "F[i := 0 .. n].x := 1;"))
        for flags in ("", ENDPOINTS)
    },
    "the index of an endpoint that its formula does not use": Case(
        "division-by-zero", among("aF", r"assert (\chor !!(\endpoint F[10 / «2|n»]; true));")
    ),
    "the second bound of an empty box": Case(
        "division-by-zero",
        C + "choreography P(int n) { endpoints G[r := 0 .. 2][c := 0 .. 2] = C(); run {"
        r"assert (\endpoint G[r := 0 .. 0][c := 0 .. 10 / «2|n»]; G[r][c].x > 0); } }",
        GENERATE,
    ),
    "a permission to every object": Case(
        "misplaced",
        C + r"requires (\forall* C c; «c \in cs|c != null» ==> Perm(c.x, 1)); void m(set<C> cs) {}",
        error=REJECTED,
    ),
    "an object that is not made yet, behind a let": Case(
        "final-field",
        r"class D { final int v; } ensures \result != null; pure D at(int i); "
        r"requires (\forall int i; (\let int j = i; at(«0|j»).v == 1)); void m() {}",
        error=REJECTED,
    ),
    **{
        f"a definition for all objects, and {what}": Case(
            "final-field",
            "class D { final int v; } pure int g(D d); «|" + clause + "» pure int f(D d); "
            rf"ensures (\forall D d; d != null; {equation}); void open(int p); {more}",
            error=REJECTED,
        )
        for what, clause, equation, more in [
            ("a postcondition", r"ensures \result == 1;", "f(d) == d.v", ""),
            ("a parameter", "", "f(d) == d.v * «2|p»", ""),
            ("the function on both sides", "", "f(d) == d.v + «g|f»(d)", ""),
            ("a claim", "", "f(d) == d.v", r"requires (\forall D d; «g|f»(d) == 1); void m();"),
            (
                "a second one",
                "",
                "f(d) == d.v",
                r"ensures (\forall D d; d != null; «g|f»(d) == 2 * d.v); void m();",
            ),
        ]
    },
    "a doubted commit in a fold": Case(
        "misplaced",
        "lock_invariant true; class L {} resource P(boolean b) = true; "
        "requires committed(o); void m(L o) { fold P(«true|committed(o)»); }",
        error=REJECTED,
    ),
    "the precondition of a call that is skipped": Case(
        "precondition",
        among(
            "aF",
            "a.x := «5|0»; m(2);",
            contract="requires a.x == 5; void m(int k) { if (k > 0) { "
            "F[i := 0 .. n].x := k; m(k - 1); } } requires n == 0;",
            outer="requires n == 0;",
        ),
        GENERATE,
    ),
    "the upper bound of a range": Case(
        "division-by-zero", among("a", r"a.x := -1 \in {0 .. 10 / «2|n»} ? 1 : 0;"), GENERATE
    ),
    "the owner of an upper bound": Case(
        "permission", among("ab", r"a: a.x := -1 \in {0 .. «a|b».x} ? 1 : 0;"), GENERATE
    ),
    "a binder of fractions": Case(
        "misplaced",
        r"void m() { assert (\forall seq<«rational|frac»> t; |t| >= 0); }",
        error=REJECTED,
    ),
    "a binder of one class": Case(
        "misplaced",
        C + r"class D {} void m(«C|D» d) { assert (\forall C c; c == d || c != d); }",
        error=REJECTED,
    ),
    "a binder that leads to objects": Case(
        "final-field",
        "class K { final int k; } pure K find(int n); "
        r"pure boolean any() = (\exists int i; «0 <= i && i < 9|true» && find(i) != null && "
        "find(i).k == 1);",
        error=REJECTED,
    ),
    "the clauses of a method add up": Case(
        "permission",
        C + "choreography P() { endpoint a = C(); "
        "requires Perm(a.x, 1); requires Perm(a.«y|x», 1); void m() {} "
        "context Perm(a.x, 1) ** Perm(a.y, 1); run { m(); } }",
    ),
    "a variable ends with its branch": Case(
        "side-effect",
        "pure int f(boolean c, int x) { if (c) «return x|int x = 1»; else return 0; return x; }",
        error=REJECTED,
    ),
    "a call that nobody makes": Case(
        "precondition",
        among(
            "F",
            "m(«1|0»);",
            contract="requires k > 0; void m(int k) { F[i := 0..n].x := k; if (k > 1) m(k - 1); }",
        ),
        GENERATE,
    ),
    "a partner that is not mutual": Case(
        "assertion",
        "pure int other(int i) = i == 0 ? 1 : i == 1 ? «0|2» : «2|0»; " + C + "choreography P() { "
        "endpoints F[i := 0 .. 3] = C(); run { F[i := 0 .. 3].x := i; "
        "communicate F[i := 0 .. 3].x -> F[other(i)].y; assert F[0].y == 1; } }",
        GENERATE,
    ),
    "a claim that needs the real index": Case(
        "assertion",
        C + "choreography P(int k) { endpoints F[i := 0 .. 2 * k] = C(); run { if (k > 0) { "
        "F[0].x := 1; communicate F[i := 0 .. 2].x -> F[i * k].y; assert F[«0|k»].y == 1; } } }",
        GENERATE,
    ),
    "NaN": Case("assertion", "void m(float64 x) { assert «x < 1.0|true» ==> x == x; }"),
    "an exponent": Case("ill-formed", "void m(int n) { int p = 2 ^^ «(n * n)|n»; }"),
    "an empty option": Case("null", "void m(option<int> o) { int x = o.«getOrElse(0)|get»; }"),
    "a counter's range": Case(
        "assertion", among("a", "for (int k = 0 .. n) { assert «k|k + 1» < n; }"), GENERATE
    ),
    "a step that may go back": Case(
        "assertion",
        among("a", "for (int d = 1; d < 9; d = «2|n» * d) { assert d > 0; }"),
        GENERATE,
    ),
    "a filter": Case(
        "out-of-bounds",
        among("F", "communicate F[i := 0 .. n; i + «1|0» < n].x -> F[i + 1].y;"),
        GENERATE,
    ),
    "all to one place": Case(
        "not-injective",
        given("n > 1", "FG", "communicate F[i := 0 .. «1|2»].x -> G[j := 0 .. n].y;"),
        GENERATE,
    ),
    "a role's actor": Case(
        "out-of-bounds",
        among("F", "if (n > 0) { m(F[«0|n»]); }", contract="void m(endpoint C who) {}"),
        GENERATE,
    ),
    "return": Case("no-value", "int sign(int n) { if (n > 0) { return 1; } «return 0;|» }"),
    "a result that never comes": Case("no-value", idle("a.idle(); «|a.x := »a.idle();"), GENERATE),
    "a result that no member gives": Case(
        "no-value",
        idle("endpoint F[i := 0 .. 2]: «|F[i].x := »F[i].idle();"),
        GENERATE,
    ),
    "a result for an unused parameter": Case(
        "no-value", idle("«a.idle()|a.x := one(a.idle())»;"), GENERATE
    ),
    "a promised result that never comes": Case(
        "no-value", idle("a.idle();", "«true|\\result == \\result»"), GENERATE
    ),
    "frac variable": Case("ill-formed", "void m() { frac p = «1|2»; }"),
    "frac is not zero": Case("ill-formed", "void m() { zfrac z = 0; «z|»frac q = z; }"),
    "zfrac": Case("ill-formed", "void m() { zfrac z = 1; z = z - «1|2»; }"),
    "frac field": Case("ill-formed", "class K { frac p; constructor() { p = «1|0»; } }"),
    "frac cell": Case("ill-formed", "void m() { frac[] a = new frac[1]; a[0] = «1|2»; }"),
    "frac element": Case("ill-formed", "void m() { seq<frac> s = seq<frac>{1, «1|2»}; }"),
    "frac let": Case("ill-formed", r"void m() { assert (\let frac p = «1|2»; true); }"),
    "frac argument": Case("ill-formed", among("a", "m(«1|2»);", "", "void m(frac p) {}")),
    "frac message": Case(
        "ill-formed",
        "class D { frac p; } choreography P() { endpoint a = D(); endpoint b = D(); "
        "run { communicate a: «1|2» -> b.p; } }",
        GENERATE,
    ),
    "order in a slice": Case(
        "assertion",
        r"class K { int n; context Perm(n, 1); ensures n == \old(n) + 1 && \result == \old(n); "
        "int next() { n = n + 1; return n - 1; } } void m() { K c = new K(); c.n = 0; "
        "seq<int> s = [7, 8, 9][c.next() .. c.next()]; assert |s| == «1|0»; }",
    ),
    "order in a ranged slice": Case(
        "assertion",
        r"class K { int n; seq<int> s; ensures n == \old(n) + 1 && \result == \old(n); "
        "int next() { n = n + 1; return n - 1; } } choreography P() { "
        "endpoints F[i := 0 .. 2] = K(); run { F[1].n := 0; "
        "endpoint F[i := 0 .. 2]: F[i].s := [7, 8, 9][F[i].next() .. F[i].next()]; "
        "assert |F[1].s| == «1|0»; } }",
        GENERATE,
    ),
    "an earlier commit": Case(
        "lock-invariant",
        r"class K {} requires c != null; void m(K c) { commit c; assert «|\old»(committed(c)); }",
    ),
    "a function that doubts a commit": Case(
        "misplaced", "class K {} pure boolean p(K c) = «|!»committed(c);", error=REJECTED
    ),
    "arrays that are not made yet": Case(
        "misplaced",
        r"requires (\forall int[] a; a != null «&& a \in all|»; a.length == 3); "
        "void m(seq<int[]> all) { int[] b = new int[2]; }",
        error=REJECTED,
    ),
}

ENDPOINT_PROGRAMS = {
    "a bound in an assumption": Case(
        "division-by-zero", among("aF", r"assume (\endpoint F[i := 0 .. n / «1|n»]; true);")
    ),
    "a condition in an assumption": Case(
        "division-by-zero",
        among("aF", r"inhale 1 / «1|n» >= 0 ==> (\endpoint F[i := 0 .. n]; F[i] != null);"),
    ),
    **{
        f"a range beside an empty one, in {name}": Case(
            "division-by-zero",
            C + "requires n >= 0; choreography P(int n) { endpoints F[r := 0 .. n] = C();"
            "endpoints G[r := 0 .. n][c := 0 .. n] = C(); requires n >= 0; "
            f"run {{ {step.replace('NONE', '0 / «(n + 1)|n»')} }} }}",
        )
        for name, step in {
            "a step": "G[i := 0 .. n][j := 0 .. NONE].x := 1;",
            "a claim": r"assert (\endpoint G[i := 0 .. n][j := 0 .. NONE]; true);",
            "a message": "communicate F[i := 0 .. n]: F[i].x -> F[j := 0 .. NONE]: F[j].y;",
        }.items()
    },
    **{
        f"nobody enters {name}": Case(
            "postcondition",
            given("n >= 0", "F", body, "ensures n «>=|>» 0;"),
        )
        for name, body in {
            "a loop": "while (n <= 0) {}",
            "a counted loop": "for (int k = 0; n <= 0; k++) {}",
            "a branch": "if (n > 0) {} else { while (true) {} }",
        }.items()
    },
    "the choreography's postcondition": Case(
        "postcondition", among("a", "a.x := 1;", outer="requires n > 2; ensures n «>= 3|== 3»;")
    ),
    "a member that acts": Case("out-of-bounds", given("n > 0", "F", "F[«0|n»].x := 1;")),
    "a member in a branch": Case(
        "out-of-bounds", given("n > 0", "F", "if (n > 0) { F[«0|n»].x := 1; }")
    ),
    "a member in a claim": Case(
        "out-of-bounds", given("n > 0", "F", r"assert (\endpoint F[«0|n»]; n > 0);")
    ),
    "a claim with nobody to prove it": Case(
        "assertion", given("n >= 0", "F", "assert n «>=|>» 0;")
    ),
    "a bystander": Case(
        "assertion", among("ab", "b.x := 2; if (a.x > 0) { if (n > 0) { assert b.x == «2|1»; } }")
    ),
    "a member that stands by": Case(
        "assertion",
        given("n > 1", "F", "F[1].x := 2; if (F[0].x > 0) { assert F[1].x == «2|1»; }"),
    ),
    "a bystander's invariant": Case(
        "assertion",
        among("ab", "b.x := 2; loop_invariant b.x == «2|1»; while (a.x > 0) { a.x := a.x - 1; }"),
    ),
    "a bystander's permissions add up": Case(
        "permission",
        among("ab", "if (b.x > 0) { assert Perm(a.x, 1) ** Perm(a.«y|x», 1); }"),
    ),
    "a search that waits for its guard": Case(
        "division-by-zero",
        C + "choreography P(int n) { endpoints F[i := 0 .. 2] = C(); run { "
        "if (n == «1|0») { communicate F[i := 0 .. 2].x -> F[i / n].y; } } }",
    ),
    "a call that nobody makes": Case(
        "precondition",
        among("a", "m(«1|0»);", contract="requires k > 0; void m(int k) { if (k > 1) m(k - 1); }"),
    ),
    "an invariant speaks of the state before the messages": Case(
        "assertion",
        r"""
        class C {
          final int[] xs;
          requires n >= 0; ensures xs.length == n;
          constructor(int n) { xs = new int[n]; }
        }
        context_everywhere n >= 1;
        choreography P(int n, boolean go) {
          endpoints F[i := 0 .. n] = C(n);
          requires (\endpoint F[i := 0 .. n]; F[i].xs.length == n);
          run { if (go) {
            channel_invariant i == j ==> \msg == F[j].xs[i] + 1;
            communicate F[i := 0 .. n]: F[i].xs[i] + 1 -> F[j := 0 .. n]: F[j].xs[i];
            assert (\endpoint F[i := 0 .. n]; «go|F[i].xs[i] == 42»);
          } }
        }""",
    ),
    "two senders": Case(
        "not-injective",
        given("n > 2", "F", "communicate F[i := 0 .. 2]: F[i].x -> F[i * «i|(i - 1)»].y;"),
    ),
}

CASES = RESHAPING | ASSUMPTIONS | TERMINATION | OBLIGATIONS
CASES |= {f"endpoints: {n}": c._replace(flags=ENDPOINTS) for n, c in ENDPOINT_PROGRAMS.items()}


def verify(text, prover, flags=""):
    options = dict.fromkeys(flags.split(), True)
    return api.verify(api.parse_text(text), prover=prover, timeout=120, search=False, **options)


@pytest.mark.parametrize("name", CASES)
def test_only_the_true_twin_verifies(name, prover):
    code, text, flags, error = CASES[name]
    right, wrong = twins(text)
    assert verify(right, prover, flags).warnings == ()
    with pytest.raises(error) as raised:
        verify(wrong, prover, flags)
    assert {d.code for d in raised.value.diagnostics} == {code}, str(raised.value)
    assert all(d.position for d in raised.value.diagnostics)


def test_each_listed_assumption_has_a_twin():
    page = (ROOT / "docs/verification.md").read_text().partition("## What we add to a proof")[2]
    assert re.findall(r"^\| \*\*(.*?)\*\*", page, re.MULTILINE) == list(ASSUMPTIONS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            r"adt A { pure int f(int x); axiom (\forall int x; f(x) > 0); "
            r"axiom (\forall int x; f(x) < 0); } void m() { int x = A.f(0); assert false; }",
            "axioms are unsatisfiable",
        ),
        ("ensures false; void f();", "contract of `f`"),
        (
            r"requires n > 0; ensures \result < 0 && \result > n; pure int f(int n);",
            "contract of `f`",
        ),
        ("void m(int n) { assume n > 0; assume n < 0; }", "end of `m`"),
        ("int m(int n) { inhale false; return 1; }", "end of `m`"),
        ("void m() { while (true) {} }", "end of `m`"),
        (among("a", "assume n != n;"), "end of `run`"),
        (
            "lock_invariant Perm(n, 1); class L { int n; "
            "requires committed(this); void m() { lock this; lock this; n = 1; } }",
            "end of `m`",
        ),
    ],
)
def test_a_contradiction_gets_one_warning(text, message, prover):
    (warning,) = verify(text, prover).warnings
    assert (warning.code, message in warning.message) == ("unsatisfiable", True), str(warning)
    assert warning.position is not None


def test_a_proof_cannot_use_a_function_that_may_not_terminate(prover):
    factorial = "pure int f(int n) = n == 0 ? 1 : n * f(n - 1); void m() { assert f(%s; }"
    assert [w.code for w in verify(factorial % "1) == f(1)", prover).warnings] == ["termination"]
    with pytest.raises(api.ToolError, match="may not terminate"):
        verify(factorial % "0) == 1", prover)


@pytest.mark.parametrize(
    "user",
    [
        "requires n == 0 ==> any(g(1)); pure int f(int n) = n == 0 ? 1 / n : f(n * 1);",
        "requires any(g(1)); decreases n; "
        r"pure boolean f(int n) = !(\exists int i; i == n && f(i));",
    ],
)
def test_no_function_is_checked_with_a_definition_that_may_not_terminate(user, prover):
    endless = "pure int g(int n) = n > 0 ? 1 + g(n + n - 1) : 0; pure boolean any(int v) = true;"
    with pytest.raises(api.ToolError, match="may not terminate"):
        verify(endless + user, prover)


def test_endpoints_warns_of_an_invariant_that_needs_unanimity(prover):
    def warned(guard):
        step = r"channel_invariant \msg == k; communicate a: k -> b.y;"
        text = among("ab", f"for (int k = 0 .. 2) {{ if ({guard}) {{\n{step} }} }}")
        return [warning.position.line for warning in verify(text, prover, ENDPOINTS).warnings]

    assert (warned("k == 1"), warned("a.x == k && b.x == k")) == ([], [2, 3])


def test_a_run_needs_only_the_members_that_a_chor_formula_uses():
    claim = r"assert (\chor (\forall int j = 0 .. 5; (\endpoint F[j]; «j >= 0|F[j].x == 0»)));"
    unused, used = (api.parse_text(text) for text in twins(among("F", claim)))
    assert len(api.run(unused, {"n": 2}, engine="reference")["F"]) == 2
    with pytest.raises(api.RunError, match="out-of-bounds"):
        api.run(used, {"n": 2}, engine="reference")


def test_endpoints_warns_of_what_it_cannot_cover(prover):
    lines = [
        r"assert (\chor a.x == b.x);",
        "if (a.x > 0 && b.x > 0) {}",
        "decreases a.x;",
        "while (a.x > 0) { label l;",
        r"assert b.x == \old[l](b.x); }",
    ]
    warnings = verify(among("ab", "\n".join(["", *lines])), prover, ENDPOINTS).warnings
    assert [(w.code, w.position.line - 3) for w in warnings] == [
        ("not-covered", number) for number in (0, 1, 2, 4)
    ]


@pytest.mark.parametrize("flags", ["", "endpoints"])
@pytest.mark.parametrize(
    ("body", "contract"),
    [
        ("\nassert CLAIM;", ""),
        ("", "\nensures CLAIM;"),
        ("\nloop_invariant CLAIM; for (int k = 0 .. 2) { }", ""),
    ],
)
def test_a_claim_that_may_belong_to_nobody_gets_a_warning(body, contract, flags, prover):
    text = among("FG", body, "int n, C c", f"requires n == 0; {contract}", "requires n == 0;")
    right, wrong = twins(text.replace("CLAIM", r"«(\endpoint F[i := 0 .. n]; c.x == 5)|c.x == 5»"))
    for twin, lines in ((right, []), (wrong, [3])):
        warnings = verify(twin, prover, flags).warnings
        assert [w.position.line for w in warnings if w.code == "not-covered"] == lines


@pytest.mark.parametrize("subject", ["F[1]", "a"])
@pytest.mark.parametrize("form", ["if (F[0].x == 0) { %s }", "while (F[0].x < F[0].x) { %s }"])
def test_endpoints_warns_of_an_assumption_that_no_bystander_checks(form, subject, prover):
    assumption = f"\nassume 1 / «F[0]|{subject}».x == 1;"
    right, wrong = twins(given("n > 1", "aF", form % f"F[0].x := 1; {assumption}"))
    assert verify(right, prover, ENDPOINTS).warnings == ()
    (warning,) = verify(wrong, prover, ENDPOINTS).warnings
    assert (warning.code, warning.position.line) == ("not-covered", 3)


def test_a_context_that_no_loop_proves_gets_a_warning(prover):
    everywhere = "context_everywhere Perm(c.x, 1);"
    text = among("a", "for (int k = 0 .. 2) {}", "C c", outer=everywhere)
    assert [warning.code for warning in verify(text, prover).warnings] == ["not-covered"]


@pytest.mark.parametrize(
    "text",
    [
        "given int g; void m() { int k = g; «decreases k;|»\nwhile (k > 0) { k = k - 1; } }",
        C + "context Perm(c.x, 1); void m(C c) { int k = 3; «decreases k;|»\n"
        r"while (k > 0 && \old(c.x) == 0) { k = k - 1; } }",
        among("a", r"«decreases 0;|»" "\n" r"while (n < n && (\forall int i; i != n)) { }"),
        among("a", "boolean g = (\\forall int i; i < n); «decreases 0;|»\nwhile (g && false) {}"),
        among(
            "a",
            r"spin((\forall int i; i != n));",
            contract="void spin(boolean g) { «decreases 0;|»\nwhile (g && false) { } }",
        ),
        among(
            "F",
            "«decreases 0;|»\n"
            r"while (n < n && (\endpoint F[i := 0 .. n; (\forall int j; j != i)]; false)) { }",
        ),
    ],
    ids=["given", "old", "choreography", "variable", "argument", "filter"],
)
def test_a_loop_that_a_run_leaves_out_has_to_end(text, prover):
    right, wrong = twins(text)
    assert verify(right, prover).warnings == ()
    (warning,) = verify(wrong, prover).warnings
    assert (warning.code, warning.position.line) == ("not-covered", text.count("\n") + 1)


@pytest.mark.parametrize("flags", [GENERATE, ENDPOINTS])
def test_a_lock_in_a_choreography_gets_a_warning(flags, prover):
    locks = "void pass() {\nlock this; unlock this; } void unused() {\nlock this; unlock this; }"
    text = f"class L {{ {locks} }} choreography P() {{ endpoint a = L(); run {{ a.pass(); }} }}"
    warnings = verify(text, prover, flags).warnings
    assert [(warning.code, warning.position.line) for warning in warnings] == [("not-covered", 2)]


@pytest.mark.parametrize(
    "clash",
    [
        "class `B<int>` {} void m(B<int> b) {}",
        "class `int` {} void m(B<int> b, B<`int`> c) {}",
        "class `any T` {}",
    ],
)
def test_no_class_passes_for_an_instance_of_a_generic_one(clash):
    with pytest.raises(api.CompileError) as caught:
        api.parse_text("class B<T> { B<T> next; }" + clash)
    assert {diagnostic.code for diagnostic in caught.value.diagnostics} == {"duplicate-name"}


@pytest.mark.parametrize("engine", ["local", "reference"])
@pytest.mark.parametrize(("type", "other"), [("int", r"1\2"), ("frac", r"2\1"), ("zfrac", r"2\1")])
def test_a_run_gives_a_binder_no_value_of_another_type(type, other, engine):
    def run(binder, bounds=""):
        claim = rf"(\forall {binder} v; v \in [{other}] {bounds} ==> false)"
        module = api.parse_text(among("a", f"a.x := {claim} ? 1 : 2;", ""))
        return api.run(module, engine=engine)["a"]["x"]

    assert (run("rational"), run("int", r"&& v \in {3 .. 5}")) == (2, 1)
    with pytest.raises(api.CompileError, match="has no bounds"):
        run(type)


@pytest.mark.parametrize("engine", ["local", "reference"])
def test_a_guard_says_nothing_of_an_index_that_has_changed(engine):
    text = r"""
        class C { final int id; int x, y; constructor(int k) { id = 10 + k; x = k; } }
        choreography P() {
          endpoints F[i := 0 .. 2] = C(i);
          run {
            if ((\endpoint F[i := 0 .. 2]; i == F[i].x)) {
              endpoint F[i := 0 .. 2]: F[i].x := 0;
              endpoint F[i := 0 .. 2]: F[i].y := F[F[i].x].id;
            }
          }
        }"""
    assert [member["y"] for member in api.run(api.parse_text(text), engine=engine)["F"]] == [10, 10]


LIST = (
    "class N { int v; N next; }"
    "resource list(N n) = Perm(n.v, 1) ** Perm(n.next, 1) ** (n.next != null ==> list(n.next));"
)
GOOD_PROGRAMS = {
    "a function of two lists": LIST
    + "requires (a != null ==> list(a)) ** (b != null ==> list(b)); pure boolean same(N a, N b) ="
    r"a == null || b == null ? a == b : \unfolding list(a) \in \unfolding list(b) \in "
    "a.v == b.v && same(a.next, b.next);",
    "a function of two arrays that may be null": (
        r"inline resource maybe(int[] a) = a != null ==> \array(a, 2) ** "
        r"(\forall* int i = 0 .. 2; Perm(a[i], read)); requires maybe(a) ** maybe(b);"
        "pure int f(int[] a, int[] b) = (a != null ? a[0] : 0) + (b != null ? b[0] : 0);"
    ),
    "functions with the names of Silicon's collections": "adt Seq { pure int length(seq<int> s); }"
    "adt Set { pure Set empty(); } void m(seq<int> s, set<int> t) {"
    "assert Seq.length(s) + |s| + |t| >= Seq.length(s) && Set.empty() == Set.empty(); }",
    "a negative constant where a trigger is sought": r"""
        pure int g(int a, int b) = 1; pure boolean h(float64 x, int i) = true;
        void m(int k) {
          assert (\forall int i = 0 .. 3; g(i, -1) > 0 && h(0.0 - 1.5, i) && [-1, 0, 1][i] < 2);
          assert (\forall int i; i \in {2, -1} ==> {: g(i, -1) :} > 0);
        }""",
    "functions with the names of Viper's imports and Z3's words": "".join(
        f"pure int `{name}`(int n) = n;" for name in ("l1", "integer_ax_dec", "lambda", "choice")
    )
    + "decreases n; pure int f(int n) = n <= 0 ? `lambda`(choice(0)) : f(n - 1);",
    "types with the names of our helpers and Z3's sorts": "adt cell {} adt array {} adt Unicode {}"
    "void m(Unicode s) { cell[] xs = new cell[1]; array[] ys = new array[1]; }",
    "null that is computed": "class A { A o; boolean b; boolean t() { return true; } }"
    "choreography P() { endpoint a = A(); endpoints F[i := 0 .. 2] = A(); context Perm(a.o, 1);"
    r"context (\endpoint F[i := 0 .. 2]; Perm(F[i].o, 1) ** Perm(F[i].b, 1)); run {"
    "a.o := a.t() ? null : null; F[i := 0 .. 2].o := F[i].b ? null : null; } }",
    "unfolding in a called contract": r"""
        class Jar {
          int beans;
          resource sealed() = Perm(beans, 1);
          inline resource closed() = sealed();
          ensures sealed(); constructor() { fold sealed(); }
          context sealed(); ensures \unfolding sealed() \in beans == 2;
          void fill() { unfold sealed(); beans = 2; fold sealed(); }
          context closed(); requires \unfolding closed() \in beans == 2;
          ensures (\unfolding closed() \in beans) == \old(\unfolding closed() \in beans);
          void shake() {}
        }
        choreography Fill() {
          endpoint a = Jar(); endpoints F[i := 0 .. 2] = Jar();
          requires a.sealed() ** (\endpoint F[i := 0 .. 2]; F[i].sealed());
          run {
            a.fill(); a.shake();
            assert \unfolding a.closed() \in a.beans == 2;
            endpoint F[i := 0 .. 2]: F[i].fill();
          }
        }""",
    "null for an object": "class B { final int v; }"
    + among(
        "a",
        "m(null, 1);",
        "",
        r"void m(B p, frac f) { a.x := p == null && f + f > 1 ? 1 : p.v; } context Perm(a.x, 1);",
    ),
    "a measure that takes time": "requires "
    + " && ".join(f"0 <= a{i} && a{i} < 7" for i in range(8))
    + "; decreases n; pure int f(int n, {}) = n <= 0 ? 0 : f(n - ({} ? 0 : 1), {});".format(
        ", ".join(f"int a{i}" for i in range(8)),
        " && ".join(f"a{i} != a{j}" for j in range(8) for i in range(j)),
        ", ".join(f"a{i}" for i in range(8)),
    ),
    "a loop in a thread": C + "context_everywhere Perm(c.x, 1) ** c.x > 0; void m(C c) { "
    "par (int i = 0 .. 2) { int k = 0; while (k < c.x) { k++; } "
    "par (int j = 0 .. 2) { assert c.x > 0; } } c.x = 2; }",
}


@pytest.mark.parametrize("name", GOOD_PROGRAMS)
def test_a_good_program_verifies(name, prover):
    assert verify(GOOD_PROGRAMS[name], prover).warnings == ()


@pytest.mark.parametrize("engine", ["local", "reference"])
def test_an_argument_keeps_the_type_of_its_parameter(engine):
    state = api.run(api.parse_text(GOOD_PROGRAMS["null for an object"]), engine=engine)
    assert state["a"]["x"] == 1


@pytest.mark.parametrize("engine", ["local", "reference"])
def test_a_run_works_out_an_index_before_a_later_call(engine):
    text = (
        "class D { int[] r; int broken() { return [0][1]; } }"
        "choreography P(int n) { endpoint a = D(); run { a.r[1 / n] := a.broken(); } }"
    )
    with pytest.raises(api.RunError, match="division by zero"):
        api.run(api.parse_text(text), {"n": 0}, engine=engine)


def test_a_run_checks_the_measure_of_a_loop():
    right, wrong = twins(among("a", "decreases «n - |»a.x; while (a.x < n) { a.x := a.x + 1; }"))
    assert api.run(api.parse_text(right), {"n": 3}, engine="reference")["a"]["x"] == 3
    with pytest.raises(api.RunError, match="does not fall"):
        api.run(api.parse_text(wrong), {"n": 3}, engine="reference")


@pytest.mark.parametrize("engine", ["local", "reference"])
@pytest.mark.parametrize(
    ("type", "value"), [("int[]", None), ("C", None), ("C[]", [None]), ("Outer", {"c": None})]
)
def test_a_run_checks_the_generated_precondition(type, value, engine):
    module = api.parse_text("class Outer { C c; }" + among("a", "", f"{type} given_"))
    with pytest.raises(api.ChoreoError, match="precondition"):
        api.run(module, {"given_": value}, engine=engine, generate_permissions=True)


def test_endpoints_warns_of_a_method_in_which_nobody_acts(prover):
    idle = "ensures false;\nvoid r(int k) { if (k > 0) { r(k - 1); } }"
    warnings = verify(among("a", "r(1);", contract=idle), prover, ENDPOINTS).warnings
    assert [(warning.code, warning.position.line) for warning in warnings] == [("not-covered", 2)]


@pytest.mark.parametrize(
    ("outer", "needs", "gain"),
    [
        ("lock_invariant Perm(x, 1);", "committed(this)", "lock this;"),
        (
            "resource key(); requires key(); ensures Perm(c.x, 1); void open(C c);",
            "key()",
            "open(this);",
        ),
        ("ensures Perm(c.x, 1); void open(C c);", "true", "open(this);"),
        ("class K { ensures Perm(c.x, 1); constructor(C c); }", "true", "K k = new K(this);"),
        ("", "true", "inhale Perm(x, 1);"),
    ],
)
def test_inference_gives_an_uncalled_method_nothing_that_it_can_gain(outer, needs, gain, prover):
    body = f"if (b) {{ {gain} x = 1; assert x == «1|2»; }}"
    right, wrong = twins(
        f"{outer} class C {{ int x; requires {needs}; void m(boolean b) {{ {body} }} }}"
    )
    assert verify(right, prover, "infer").warnings == ()
    with pytest.raises(api.ProofError, match="assertion"):
        verify(wrong, prover, "infer")


@pytest.mark.parametrize("contract", ["context HELD;", "requires HELD; ensures HELD ** x == 0;"])
def test_inference_lends_an_uncalled_methods_fields_to_an_abstract_one(contract, prover):
    text = f"class C {{ int x; {contract} void touch(); void m() {{ touch(); x = 1; }} }}"
    text = text.replace("HELD", "Perm(x, 1)")
    assert verify(text, prover, "infer").warnings == ()


@pytest.mark.parametrize("use", ["next.x = 1;", "cells[0] = 1;"])
def test_inference_gives_an_uncalled_method_no_other_object(use, prover):
    text = "class C { int x; final C next; final int[] cells; void m() { x = 2; %s } }"
    assert verify(text % "", prover, "infer").warnings == ()
    with pytest.raises(api.ProofError, match="permission|null"):
        verify(text % use, prover, "infer")
