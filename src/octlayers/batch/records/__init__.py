"""What a study keeps of each scan: its record, its result, and what was set aside."""
