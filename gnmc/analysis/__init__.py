"""Traces in, estimates out: errors, correcting factors, warnings and fits."""
