"""`parch verify`: the paper's experiments and PFHub's benchmarks, run with parch's own solver."""
