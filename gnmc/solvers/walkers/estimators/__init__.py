"""From a walk's series to estimates, warnings and notes."""
