"""Table I of arXiv:hep-lat/0105024, by the paper's protocol."""

from gnmc import Estimate
from studies.common import CONFIGS, RUNS, cli, report

FOLDER = RUNS / "table1"

# The paper's α*, extrapolated energy and 1000 |ΔE/E| as it prints them, by coupling.
PAPER = {
    0.5: ("0.07638(1)", "-3.34908(5)", "0.012"),
    1.0: ("0.31347(5)", "-3.71689(5)", "0.005"),
    2.0: ("1.4044(3)", "-5.9929(5)", "0.03"),
    2.5: ("2.0575(2)", "-8.4524(3)", "0.02"),
    3.0: ("2.6198(2)", "-11.6927(3)", "0.2"),
}
PAPER_ERRORS = {0.5: 5e-5, 1.0: 5e-5, 2.0: 5e-4, 2.5: 3e-4, 3.0: 3e-4}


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
