import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in [name for name in os.environ if name.startswith(("OMP_NUM_THREADS", "SLURM_"))]:
        monkeypatch.delenv(variable)


@pytest.fixture(autouse=True, scope="session")
def _load_what_forks_need(tmp_path_factory, worker_id):
    """Workers begin with different kernels, so that on a new machine each finds some in the cache."""
    import gnmc.cli.commands
    import gnmc.cli.output
    import gnmc.cli.progress
    import gnmc.report.plots
    from gnmc.walk.population import compile_kernels
    from tests.support import population, spec

    def tune():
        walkers = population()
        walkers.reviewer.review(1, lambda chosen: walkers.occupation[chosen])

    jobs = [compile_kernels, tune, lambda: gnmc.diagonalize(spec(sites=6), levels=2)]
    for job in jobs if worker_id == "gw0" else reversed(jobs):
        job()
    gnmc.run(spec(steps=10), tmp_path_factory.mktemp("first"))
