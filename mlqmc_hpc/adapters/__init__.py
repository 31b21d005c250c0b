"""Simulators of users, presented as a `Model`."""
