"""A Pyomo model as a PyNumero NLP."""
