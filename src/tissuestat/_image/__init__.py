"""Statistics of one image: a pattern in, arrays out."""
