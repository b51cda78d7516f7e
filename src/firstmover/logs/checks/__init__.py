"""Signs, in a log that was read without fault, that it does not mean what it seems to."""
