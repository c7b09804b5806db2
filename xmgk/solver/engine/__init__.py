"""The compiled core: neighbor search, patches, Cholesky factors and conditioning."""
