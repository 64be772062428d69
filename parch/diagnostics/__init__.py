"""The statistics of a distributed field: its spectrum, lengths, interfaces and droplets."""
