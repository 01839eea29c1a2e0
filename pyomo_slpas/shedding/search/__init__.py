"""One best-first search makes all discrete choices. Each kind of move is a generator of candidates."""
