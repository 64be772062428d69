"""The paper's experiments and PFHub 1a, rerun through the product."""
