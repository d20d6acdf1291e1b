"""From a chain and its censored blocks Q* to the stationary distribution.

`solve` chooses a method by its name. Each finds the lowest levels and a `Tail` for the rest, which
`distribution` presents to the user. The matrix-geometric solution, Ramaswami's recursion and
Szlávik's are one algorithm, in `recursive`, `boundary` and `tail`. `aggregate` and `etaqa` work on
the form in `merged`, and share `moments`.
"""
