"""Sums over a strand's paths through time. Knows nothing of calcium."""
