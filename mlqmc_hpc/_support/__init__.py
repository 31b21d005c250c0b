"""Helpers that every layer may use: array types, the disk cache, compilation, fingerprints and JSON."""
