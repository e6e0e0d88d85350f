"""What is solved: densities, meshes, the problem."""
