"""Behaviour as a file has it: values, names and time stamps, not yet on an even clock."""
