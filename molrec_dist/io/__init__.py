"""Readers of users' files, and exports of results."""
