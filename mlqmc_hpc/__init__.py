"""Multilevel (quasi-)Monte Carlo for flow through random porous media."""
