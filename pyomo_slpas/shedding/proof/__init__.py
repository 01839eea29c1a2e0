"""Lower bounds and proofs of infeasibility, from a convex relaxation of the model itself."""
