"""Measuring the polymerase from reads, and noticing reads that do not fit it."""
