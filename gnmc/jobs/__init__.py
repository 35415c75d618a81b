"""Runs the tasks of a spec on local cores or under MPI, with checkpoints and with stops on signals.

A *task* is one replica or partner of one point of the spec, and has its own run file. A *rank* is one process of an MPI
job, and a run without MPI has only rank 0. The ranks that work on one task together are its *team*.

`run.py` is the entry point. It plans the run with `plan.py`, and starts the `WorkerPool` of `pool.py` on every rank.
The pools run each task through `task_run.py`.
"""
