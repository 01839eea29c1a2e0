"""What to build, by what it saves."""
