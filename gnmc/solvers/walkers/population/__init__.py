"""The population of walkers: the loop over steps, resampling, subpopulations, reviews and side walks.

A *step* evolves all K walkers for the imaginary time β, and then resamples them in proportion to their weights. A
*review* is a pause between steps, in which the guide is tuned and the subpopulations are compared. A *rank* is one of
the MPI processes that share a population.
"""
