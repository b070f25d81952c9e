"""The method of Cybulski et al. (2017): the one best path."""
