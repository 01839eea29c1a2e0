"""PSS/E's contingency lists, with their subsystems."""
