"""Our own solver of MODFLOW's equations, which works on many samples at once."""
