"""Long symmetric band matrices: building them, and factoring them on two cores."""
