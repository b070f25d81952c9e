"""The versions that every store records."""

__version__ = "0.1.0"

# Raise this, and add a migration, whenever an older store would otherwise be misread.
FORMAT_VERSION = 1
