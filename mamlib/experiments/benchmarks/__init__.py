"""mamlib timed beside its fastest peer. ``notebooks/benchmarks.ipynb`` explains the rules."""
