"""Active-set methods on dense matrices."""
