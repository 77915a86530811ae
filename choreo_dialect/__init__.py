"""The dialects `pvl`, `chor` and `ep`, with their front end, checks and emitters."""
