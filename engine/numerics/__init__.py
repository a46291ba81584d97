"""Array types, the compiler and small numerical routines."""
