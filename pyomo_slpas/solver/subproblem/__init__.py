"""The trust-region subproblem and its solvers."""
