"""The leader's feasible set, and the search over it."""
