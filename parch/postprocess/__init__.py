"""What is done with finished runs: ensembles, fits, analyse, converge, plots and the report."""
