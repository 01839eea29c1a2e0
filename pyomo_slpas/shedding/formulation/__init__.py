"""The pieces of a formulation, and the model that is built from them."""
