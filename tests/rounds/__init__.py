"""
Random choreographies with rounds, grids, roles, recursion and data. None of them fails when run.

`values` has the data types, `expressions` their operations, and `targets` says who acts.
`statements` and `programs` put these together.
"""
