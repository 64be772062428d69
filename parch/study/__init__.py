"""What follows from whole runs: ensembles of seeds and their fits. It draws nothing."""
