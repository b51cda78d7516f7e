"""Newton's method within the parameters' region. Every fit uses this one loop."""
