"""The change between visits in words, in pictures and on a printed page."""
