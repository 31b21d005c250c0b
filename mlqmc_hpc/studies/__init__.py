"""The paper's studies, as data.

Each gives a list of panels, one for each quantity: dicts with a `title`, the measured `rows`, and a `summary` of what
is fitted to them. Rows are flat dicts of numbers and text.
"""
