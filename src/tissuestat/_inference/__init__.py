"""P-values from draws, global envelopes, and the adjusting and combining of p-values."""
