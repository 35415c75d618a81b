"""Table I of arXiv:hep-lat/0105024, by the paper's protocol."""

from gnmc import Estimate
from studies.common import CONFIGS, RUNS, cli, report

FOLDER = RUNS / "table1"

# The paper's α*, extrapolated energy and 1000 |ΔE/E|, by coupling.
PAPER = {
    0.5: (Estimate(0.07638, 1e-5), Estimate(-3.34908, 5e-5), 0.012),
    1.0: (Estimate(0.31347, 5e-5), Estimate(-3.71689, 5e-5), 0.005),
    2.0: (Estimate(1.4044, 3e-4), Estimate(-5.9929, 5e-4), 0.03),
    2.5: (Estimate(2.0575, 2e-4), Estimate(-8.4524, 3e-4), 0.02),
    3.0: (Estimate(2.6198, 2e-4), Estimate(-11.6927, 3e-4), 0.2),
}


def run_and_solve() -> dict[float, float]:
    """Makes or resumes the runs, and returns the exact energies by coupling."""
    exact: dict[float, float] = {}
    for spec in sorted((CONFIGS / "table1").glob("*.toml")):
        cli("run", spec, "-o", FOLDER)
        exact |= {point["model"]["coupling"]: point["energy_per_flavor"]["value"] for point in cli("exact", spec)}
    return exact


def main() -> None:
    exact = run_and_solve()
    alphas = {
        point["model"]["coupling"]: point["parameters"]["alpha"]
        for point in cli("show", FOLDER)
        if point["walk"]["beta"] == 0.1
    }
    rows = []
    for limit in cli("extrapolate", FOLDER):
        coupling, polynomial = limit["model"]["coupling"], Estimate(**limit["polynomial"])
        paper_alpha, paper_energy, paper_deviation = PAPER[coupling]
        rows.append(
            {
                "g": coupling,
                "α*": Estimate(**alphas[coupling]),
                "Lanczos": f"{exact[coupling]:.7f}",
                "polynomial": polynomial,
                "1000 ΔE/E": f"{1000 * abs(polynomial.value / exact[coupling] - 1):.3f}",
                "corrected": Estimate(**limit["energy_per_flavor"]),
                "paper's α*": paper_alpha,
                "paper's polynomial": paper_energy,
                "paper's 1000 ΔE/E": paper_deviation,
            }
        )
    report(FOLDER / "table1.md", "E0/Nf at L = 10, Nf = 2, K = 500. α* is at β = 0.1, and ΔE/E is unsigned.", rows)


if __name__ == "__main__":
    main()
