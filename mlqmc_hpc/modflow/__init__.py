"""A MODFLOW 6 model with a random K: MODFLOW itself is the finest level, and our own solver lies below it."""
