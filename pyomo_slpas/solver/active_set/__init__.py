"""The default Sℓ1LP loop and its subproblem."""
