"""The functions that Python programs call. The package itself exports them."""
