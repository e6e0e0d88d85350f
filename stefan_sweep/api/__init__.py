"""The functions that Python programs call. The package itself exports them.

`single` has those for one problem, such as `simulate` and `limit`, and `sweep` has `run`.
"""
