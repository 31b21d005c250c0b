"""The PETSc engine: many samples in one block-diagonal matrix, or one sample on a group of ranks."""
