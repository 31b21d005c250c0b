"""From the sums to estimates and their errors."""
