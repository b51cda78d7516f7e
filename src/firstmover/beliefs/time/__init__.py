"""The engine for time: a bank of Kalman filters over what all rows share."""
