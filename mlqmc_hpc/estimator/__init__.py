"""The statistics of a run. It knows no grid, and never runs a model.

`estimator` asks for `blocks`, a rank's `reduction` makes their `sums`, and `state` keeps those. `statistics` turns the
state into estimates and errors, `planning` chooses the next blocks from them, and `answer` makes the result.
"""
