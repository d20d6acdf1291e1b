"""Each paper's own counting rules and tolerances, which the library keeps out of its solvers."""
