"""The errors and times that the manual records for each method."""
