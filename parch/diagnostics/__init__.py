"""Structure factor, lengths, morphology and fits."""
