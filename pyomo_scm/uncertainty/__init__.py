"""Random variables, polynomials of them, and the history features that let cuts be shared."""
