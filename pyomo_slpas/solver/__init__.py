"""Sℓ1LP and the active-set phase on any PyNumero NLP. Knows no Pyomo model and no grid."""
