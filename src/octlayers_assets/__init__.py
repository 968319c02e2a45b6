"""The plugin manifest and the sample data, which the build copies here."""
