"""The load-shedding formulations, and the plan read from a solved model."""
