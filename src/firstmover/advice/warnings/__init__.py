"""The wording of each warning, one file for each subject."""
