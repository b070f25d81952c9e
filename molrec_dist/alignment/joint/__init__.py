"""A cell's strands, decoded together."""
