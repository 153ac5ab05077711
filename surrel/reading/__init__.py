"""What people and other programs write: `text` and its numbers, `tables` of data, and `expressions`."""
