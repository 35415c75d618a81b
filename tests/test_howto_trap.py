"""The commands of the page on trapped gases work."""

from pathlib import Path

import gnmc
from tests.support import assert_agrees, run_page


def test_the_page_gives_the_exact_entropies():
    done = run_page("howto-trap.md")
    assert "Warning" not in done.stderr
    assert Path("cloud.pdf").read_bytes().startswith(b"%PDF")
    for result, exact in zip(gnmc.load_results("runs/gas"), gnmc.diagonalize("gas.toml"), strict=True):
        assert_agrees(result.observables["entropy"], exact.observables["entropy"].value, 0.06)
        assert f"S/N = {result.observables['entropy'] / 3}" in done.stdout
