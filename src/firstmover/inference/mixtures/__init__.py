"""What types and spreads add to a fit: a search among maxima, and the order of types."""
