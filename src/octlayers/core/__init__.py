"""The data types, names, errors and files that every other layer shares."""
