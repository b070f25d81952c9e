"""From behaviour to the calcium that it predicts, and from aligned strands back to tuning."""
