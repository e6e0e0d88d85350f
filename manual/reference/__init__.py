"""The pages of the reference, each from the declarations that the code itself uses."""
