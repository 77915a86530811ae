"""The features of VerCors that we know of and do not support, so that we can name them."""

from choreo_dialect.diagnostics import CompileError, Position, error

_FEATURES = {
    "models and processes": "model process action accessible modifies empty AddsTo HPerm",
    "barriers": "barrier",
    "atomic blocks and their invariants": "atomic invariant",
    "parallel regions other than a single `par` block": "parallel sequential block and vec",
    "kernels": "kernel kernel_invariant local global Reducible Contribution",
    "pointers": "pointer \\pointer \\pointer_index \\pointer_length \\pointer_block APerm",
    "pointers and bit operators": "&",
    "bit operators": "^ ~",
    "type tests": "instanceof",
    "magic wands": "-* package apply",
    "`goto`": "goto",
    "exceptions": "signals",
    "characters": "char '",
    "floats of 32 bits": "float32",
    "bags": "bag",
    "vectors": "vector",
    "`either` types": "either Left Right",
    "the types `any`, `ref`, `type` and `nothing`": "any ref type nothing \\type \\typeof",
    "permission introspection": "perm \\forperm \\polarity_dependent AutoValue ArrayPerm",
    "opaque functions": "opaque reveal",
    "`open`, `close` and `transfer`": "open close transfer",
    "`refute`": "refute",
    "`ghost` statements": "ghost",
    "framed and extracted proofs": "frame extract outline",
    "`send` and `recv` in loops": "send recv",
    "`with` and `then` blocks": "with then",
    "thread-local declarations": "thread_local current_thread",
    "prover types and functions": "prover_type prover_function",
    "sums and products over ranges": "\\sum \\product",
    "matrix and array helpers": "\\matrix \\values",
    "other front ends' annotations": "bip_annotation vesuv_entry spec_ignore csl_subject witness",
}
_FEATURE_OF = {word: feature for feature, words in _FEATURES.items() for word in words.split()}


_CLAUSES = {
    "decreases": "`decreases` without a measure, or without a loop",
    **dict.fromkeys(
        ["requires", "ensures", "context", "loop_invariant"], "a contract on this statement"
    ),
}
"""A clause such as `requires p;` reads as a declaration when no loop or `par` follows it."""
_METHODS = {"map": "items equals disjoint", "set": "strictSubsetOf"}


def unsupported(at: Position, feature: str, help: str | None = None) -> CompileError:
    return error("unsupported", at, f"not supported: {feature}", help=help)


def unsupported_word(at: Position, word: str) -> CompileError | None:
    """The refusal for a word that VerCors knows, if it is one."""
    if feature := _FEATURE_OF.get(word):
        return unsupported(at, feature if f"`{word}`" in feature else f"{feature} (`{word}`)")
    return None


def unsupported_name(at: Position, word: str) -> CompileError | None:
    """The refusal for a keyword that was read as a name, which nothing declares."""
    return unsupported(at, _CLAUSES[word]) if word in _CLAUSES else unsupported_word(at, word)


def unsupported_method(at: Position, collection: str, name: str) -> CompileError | None:
    """The refusal for a method that VerCors has on a collection, if it is one."""
    if name in _METHODS.get(collection, "").split():
        return unsupported(at, f"the method `{name}` of a `{collection}`")
    return None
