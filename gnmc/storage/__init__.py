"""Reads and writes run files and their folders. No other package imports h5py.

docs/format.md describes the files, and `format.py` defines the terms that this package uses.
"""
