"""The features of VerCors that we know of and do not support, so that we can name them."""

from choreo_dialect.diagnostics import CompileError, Position, error

_FEATURES = {
    "models and processes": "model process action accessible modifies AddsTo HPerm",
    "barriers": "barrier",
    "atomic blocks and their invariants": "atomic invariant",
    "parallel regions other than a single `par` block": "parallel sequential block and vec",
    "kernels": "kernel kernel_invariant local global Reducible Contribution",
    "pointers": "pointer \\pointer \\pointer_index \\pointer_length \\pointer_block & APerm",
    "magic wands": "-* package apply",
    "`goto`": "goto",
    "exceptions": "signals",
    "strings and characters": "string char \" '",
    "floating-point numbers": "float32 float64",
    "bags": "bag",
    "maps": "map",
    "tuples": "tuple",
    "vectors": "vector",
    "options": "option Some None",
    "`either` types": "either Left Right",
    "enumerations": "enum",
    "the types `any`, `ref`, `type` and `nothing`": "any ref type nothing \\type \\typeof",
    "permission introspection": "perm \\forperm \\polarity_dependent AutoValue ArrayPerm",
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


def unsupported(at: Position, feature: str, help: str | None = None) -> CompileError:
    return error("unsupported", at, f"not supported: {feature}", help=help)


def unsupported_word(at: Position, word: str) -> CompileError | None:
    """The refusal for a word that VerCors knows, if it is one."""
    if feature := _FEATURE_OF.get(word):
        return unsupported(at, feature if f"`{word}`" in feature else f"{feature} (`{word}`)")
    return None
