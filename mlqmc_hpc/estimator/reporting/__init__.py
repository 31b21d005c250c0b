"""From estimates and errors to the parts of a result."""
