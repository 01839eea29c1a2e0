"""What random outages cost a year."""
