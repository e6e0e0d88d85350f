"""What is solved: the problem and its parameters, densities, the front and the schemes."""
