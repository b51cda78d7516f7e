"""From the lines of a sales export to a row for each period and combination of labels."""
