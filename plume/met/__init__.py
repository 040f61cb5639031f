"""From routine weather to the boundary layer."""
