"""Strands whose true times are known, and how close an alignment comes to them."""
