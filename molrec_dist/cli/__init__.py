"""The `molrec` command."""
