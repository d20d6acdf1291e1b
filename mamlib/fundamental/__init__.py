"""From a chain to G, R and the censored blocks, with one file for each algorithm.

Unless a file says otherwise, an algorithm takes the generator blocks `a` of the equation

    a[0] + a[1] X + a[2] X^2 + ... = 0,

and yields approximations to its minimal non-negative solution. With a[k] the block for a jump of
k - 1 that is G. With a[k] the transpose of the block for a jump of 1 - k it is the transpose of R.
"""
