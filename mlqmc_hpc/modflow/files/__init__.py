"""MODFLOW's input and output files, and the program that turns one into the other."""
