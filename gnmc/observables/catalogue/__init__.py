"""The observables themselves. Every module here is loaded, and lists its own in `OBSERVABLES`."""
