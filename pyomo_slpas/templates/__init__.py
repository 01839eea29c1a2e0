"""One expression written for many rows. Pyomo gets each row's own tree when something first asks for it."""
