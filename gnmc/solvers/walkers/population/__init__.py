"""Many walkers together: steps, reconfiguration, dispersed starts and side walks."""
