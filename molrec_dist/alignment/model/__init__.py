"""The recorder: calcium, the polymerase's response to it and its kinetics, and counts of errors."""
