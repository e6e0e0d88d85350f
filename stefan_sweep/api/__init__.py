"""The functions that Python programs call. The package itself exports them.

`single` has those for one problem, such as `simulate`, `estimate` and `limit`. `measures` has the
distances and `fit_rate`, and `sweep` has `run`.
"""
