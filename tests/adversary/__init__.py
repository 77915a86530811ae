"""
An adversary of `choreo verify`: random programs that must not verify if a run refutes them.

`programs` makes program number k from the grammar in `terms`, `claims`, `sequential`,
`permissions`, `recursion`, `choreographies`, `rounds`, `data` and `framing`. `running` asks the
reference engine about it, `proving` asks the prover, and `campaign` compares the two. Only the
public API is used.
"""
