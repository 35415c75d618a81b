"""The conversion of a walk's stored traces into the weighted series that the analysis takes.

The sums are formed over *blocks* of successive steps or readings, from whose scatter the analysis estimates errors. The
*window* is the imaginary time over which the correcting factors of `factors` reach back.
"""
