"""Followers who differ: the integral over one follower's tastes, and the sum over types."""
