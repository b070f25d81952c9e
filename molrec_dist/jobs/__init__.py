"""The job engine: spec, shard plan, result store, runner, cluster. Knows no science."""
