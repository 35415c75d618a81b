"""The tests that are marked `slow`, as a part of the validation."""

import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from studies.code_keys import ROOT
from studies.criteria import none_of
from studies.parts import Part, Verdict

_NO_TESTS = 5  # pytest's exit code


@dataclass(frozen=True)
class Session:
    """One run of pytest."""

    path: str
    exit_code: int
    output: str


def run_tests(path: str) -> Session:
    command = [sys.executable, "-m", "pytest", "-m", "slow", "-q", "-rfEs", path]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False)
    return Session(path, done.returncode, done.stdout)


def judge(sessions: list[Session]) -> Verdict:
    failed = [session for session in sessions if session.exit_code not in (0, _NO_TESTS)]
    remarks = [f"{session.path}:\n{session.output}" for session in sessions if session.exit_code != _NO_TESTS]
    checks = [none_of("files with a failure", len(failed)), none_of("searches that found no test", not remarks)]
    return Verdict(f"the slow tests in {len(remarks)} files", checks, remarks=remarks)


def part(folders: Sequence[str]) -> Part[Session]:
    """Return a job for each file of tests in these folders that uses the marker."""
    files = sorted(path for folder in folders for path in (ROOT / folder).rglob("test_*.py"))
    marked = [str(path.relative_to(ROOT)) for path in files if "mark.slow" in path.read_text(encoding="utf-8")]
    return Part("slow tests", [partial(run_tests, path) for path in marked], judge)
