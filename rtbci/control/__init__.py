"""From decisions to commands: policy, limits and the safety states."""
