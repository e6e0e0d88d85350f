"""The functions that Python programs call. The package itself exports them.

`single` has those for one problem, such as `simulate`, `estimate` and `limit`. `inverse` has
`calibrate` and the thresholds, `measures` the distances and `fit_rate`, and `sweep` has `run`.
"""
