"""What the user has opened and done, and saving it."""
