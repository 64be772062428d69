"""Post-processing of stored runs: ensembles, fits, convergence checks, plots and the report."""
