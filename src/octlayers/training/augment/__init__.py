"""Random crops that stand for other eyes, diseases, devices and poor scans.

Images are (columns, rows), and all lengths are in working pixels of about 22.6 by 3.87 µm.
The ranges of the random numbers were set by eye, beside real scans.
"""
