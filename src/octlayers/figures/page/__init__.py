"""One eye's printed page: what it says, and how that is laid out."""
