"""Scans that come as plain pictures, singly or in a folder."""
