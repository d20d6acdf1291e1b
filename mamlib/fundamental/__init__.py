"""From a chain to G, R and the censored blocks, with one file for each algorithm.

`matrices` and `blocks` choose a method by its name, and `driver` runs it. A named method for G or R
takes the generator blocks `a` of the equation

    a[0] + a[1] X + a[2] X^2 + ... = 0,

and yields approximations to its minimal non-negative solution. With a[k] the block for a jump of
k - 1 that is G. With a[k] the transpose of the block for a jump of 1 - k it is the transpose of R.
`subspace`, `csr` and `finite_sojourn` keep to their papers' own forms instead.

`auto` tries the fast routes (`low_rank`, `shifted`, `well_mixed`, `newton`, `sweeps`) and falls
back on `subtraction_free`. A route takes a `Band` and returns a `Censored` with its own error
estimate, or raises `SingularError` to give up.
"""
