"""The `slpas` command. Heavy imports wait until a command runs."""
