"""The papers' approximations and the product-form solvers."""
