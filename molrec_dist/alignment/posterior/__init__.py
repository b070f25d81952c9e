"""The default method for one strand: every path, under every template."""
