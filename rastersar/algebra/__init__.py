"""The model's operators on a grid, and the solvers for them."""
