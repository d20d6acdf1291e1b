"""One run of a notebook for each point of a grid: `grid` and `inputs` make a `task` of each,
which runs here or on a `cluster`, and `folder` keeps what comes back and the `table` of it.
`code` reads a notebook for its inputs, and `kernel` watches a run for those that it missed.
"""
