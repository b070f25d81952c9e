"""Both methods' passes on a GPU, and the check that it agrees with the CPU."""
