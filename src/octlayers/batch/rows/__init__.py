"""A scan's row of the summary: its columns, and how a result fills them."""
