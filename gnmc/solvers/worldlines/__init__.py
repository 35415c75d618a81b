"""World lines in continuous imaginary time, sampled by directed loops. `gnmc/physics/plain_loops.py` is the method in
a page of plain Python."""
