"""A durable queue of jobs behind HTTP, and its client."""
