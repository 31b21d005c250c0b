"""Readers of users' files, as people and their programs really save them."""
