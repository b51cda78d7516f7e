"""The actions that a whole plan may take together, and the search over them."""
