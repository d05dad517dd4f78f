"""Building, storing and finding results."""
