"""A module for each table of the case file, with its keys, checks, identity and construction."""
