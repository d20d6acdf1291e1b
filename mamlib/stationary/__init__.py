"""From a chain and its G or R to the stationary distribution."""
