"""The words that VerCors reserves. We print them in backticks when they are names."""

_WORDS = """
accessible action adt and any apply assert assume atomic axiom bag barrier block bool boolean char
choreography class close commit committed communicate constructor context decreases either else
empty endpoint endpoints ensures enum exhale extract false final float32 float64 fold for fork frac
frame from ghost given global goto held id idle if in inhale inline int invariant join kernel label
local lock map model modifies new none nothing notify null open option outline package par parallel
perm pointer process pure rational read recv ref refute requires resource return run running send
seq sequential set signals static string then this thread to transfer true tuple type unfold
unfolding unlock vec vector void wait while with witness write yields zfrac AddsTo APerm ArrayPerm
AutoValue Contribution HPerm Left None Perm PointsTo Reducible Right Some Value bip_annotation
channel_invariant context_everywhere csl_subject current_thread kernel_invariant lock_invariant
loop_invariant prover_function prover_type spec_ignore thread_local vesuv_entry
"""

RESERVED = frozenset(_WORDS.split())
