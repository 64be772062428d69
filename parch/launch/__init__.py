"""Starting runs: SLURM scripts, sweeps, and imports that spare a shared file system."""
