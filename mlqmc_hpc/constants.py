"""Values that several layers must agree on. It imports nothing, so the command's parser can use it and stay quick."""

POINT_SETS = ("mc", "lattice", "sobol")
SIDES = ("west", "east", "south", "north", "bottom", "top")
DEFAULT_REL_EPS = 0.01
MOST_LEVELS = 30
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
