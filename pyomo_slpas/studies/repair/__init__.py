"""What to mend first after a storm."""
