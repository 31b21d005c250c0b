"""Our own solver of MODFLOW's equations, which works on many samples at once.

It does not build on `linear`, which solves symmetric systems on a box. DISV and DISU cells, vertical pass-through
cells, lakes and multi-aquifer wells make a general graph, and the Newton formulation makes the matrix unsymmetric.
"""
