"""`solve`: bounded, regularised least squares on any matrix, with intervals."""
