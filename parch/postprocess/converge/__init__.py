"""A stored run's errors in time and in space, from repeats with better steps and a finer grid."""
