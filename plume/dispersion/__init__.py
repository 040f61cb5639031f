"""From the boundary layer and the geometry to the transfer matrix P."""
