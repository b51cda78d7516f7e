"""The likelihood of followers who differ by a hidden type, or by tastes."""
