"""Statistics between subjects: arrays in, arrays out."""
