"""``summary.csv``, which is written from the records and read back for what the user typed."""
