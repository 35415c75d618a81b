"""The terms that any model may add, the filling, and the Schwinger model's keys."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas
import pytest

import gnmc
from tests.support import cli_json, point, spec, write_spec

PAIR = np.array([[0, 1.5, -0.25, 0], [1.5, 2, 1, 0.5], [-0.25, 1, 0, 3], [0, 0.5, 3, 1]])
WHOLE = np.abs(np.arange(4)[:, None] - np.arange(4))


def text_of(table, **options):
    np.savetxt(text := io.StringIO(), table, **options)
    return text.getvalue()


def forms(table):
    frame, named = pandas.DataFrame(table), pandas.DataFrame(table, *[[f"site {n}" for n in range(4)]] * 2)
    return [
        text_of(table),
        text_of(table, fmt="%g", delimiter=",", header="V"),
        text_of(table, fmt="%8g", delimiter="\t"),
        "Coulomb table\n\n" + text_of(table, fmt="%g", delimiter=";").replace(".", ",").replace("\n", ";\r\n"),
        frame.to_csv(),
        frame.to_csv(index=False),
        frame.to_csv(header=False),
        named.to_csv(sep=";", decimal=",", quoting=1),
        frame.to_string(),
        str(table),
        str(table.tolist()),
        str(table.tolist()).replace("[", "{").replace("]", "}"),
    ]


@pytest.mark.parametrize(("table", "text"), [(table, text) for table in (PAIR, WHOLE) for text in forms(table)])
def test_tables_are_read_as_programs_write_them(table, text):
    Path("pair.csv").write_text(text)
    np.testing.assert_array_equal(point(sites=4, pair="pair.csv").model.pair, table)


def test_a_table_for_one_more_site_is_not_taken_for_one_with_labels():
    Path("pair.csv").write_text(text_of(WHOLE, fmt="%d", delimiter=","))
    with pytest.raises(gnmc.InputError, match=r"needs 3 x 3 numbers.*has 4 x 4"):
        spec(sites=3, particles=1, pair="pair.csv")


@pytest.mark.parametrize(
    "text", ["1.0,0.4", "1\n0.4\n", "bond,t\n0,1\n1,0.4", "1\n0,4", "i j t\n0 1 1.0\n1 0 0.4", "i j t\n1 2 1\n2 3 0.4"]
)
def test_hoppings_are_read(text):
    Path("bonds.txt").write_text(text)
    assert point(bond_hopping="bonds.txt").model.bond_hopping == (1, 0.4)


@pytest.mark.parametrize("first", ["n/a", "NA", "about 0.7", "0.7x", "０．７"])
def test_a_spoilt_first_hopping_is_not_taken_for_a_title(first):
    Path("bonds.txt").write_text(f"{first}\n1.3", encoding="utf-8")
    with pytest.raises(gnmc.InputError, match="not a finite number"):
        spec(bond_hopping="bonds.txt")


@pytest.mark.parametrize("title", ["t", "Chain 2", "delta = 0.3", "made on 2026-12-25"])
def test_titles_may_stand_above_hoppings(title):
    Path("bonds.txt").write_text(f"{title}\n0.7\n1.3")
    assert point(bond_hopping="bonds.txt").model.bond_hopping == (0.7, 1.3)


@pytest.mark.parametrize(
    ("count", "boundary", "is_short"), [(5, "auto", True), (4, "open", True), (5, "open", False), (3, "open", False)]
)
def test_hoppings_that_fall_just_short_of_the_bonds_are_warned_of(count, boundary, is_short, caplog):
    spec(sites=6, boundary=boundary, bond_hopping=np.linspace(1, 2, count))
    assert ("missing value" in caplog.text) == is_short


def test_two_lines_that_may_have_decimal_commas_are_refused():
    Path("bonds.txt").write_text("0,7\n1,3")
    with pytest.raises(gnmc.InputError, match="decimal comma"):
        spec(bond_hopping="bonds.txt")


def test_arrays_files_and_lists_make_one_model():
    terms = {"pair": PAIR, "bond_hopping": np.float32([0.7, 1.3]), "flavor_potential": PAIR[:2], "potential": PAIR[1]}
    for name, values in terms.items():
        np.save(name, values.T)
    models = [point(sites=4, **given).model for given in (terms, {name: f"{name}.npy" for name in terms})]
    assert models[0] == models[1] == pickle.loads(pickle.dumps(models[0]))
    assert models[0] != point(sites=4, **terms | {"pair": 2 * PAIR}).model


def test_a_run_keeps_its_tables():
    np.save("pair", PAIR)
    write_spec(
        model='L = 4\nNf = 2\ng = 1\npair = "pair.npy"\nflavor_hopping = [1, 0.5]',
        measure='observables = ["flavor_density"]',
    )
    (record,) = cli_json("run", "spec.toml", "-o", "run")
    Path("pair.npy").unlink()
    assert cli_json("show", "run") == [record]
    assert record["model"]["pair"] == PAIR.tolist()
    assert record["observables"] == {}
    assert record["arrays"]["flavor_density"]["axes"] == {"flavor": [0, 1], "site": [0, 1, 2, 3]}
    (row,) = gnmc.to_rows(gnmc.load_results("run"))
    assert row["flavor_density_1_2_error"] == record["arrays"]["flavor_density"]["error"][1][2] > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bond_hopping": [1, -1]}, "bond 1.*gauged away"),
        ({"bond_hopping": [1, 0]}, "cuts the chain"),
        ({"bond_hopping": [1] * 4, "boundary": "open"}, "only 3 bonds"),
        ({"bond_hopping": [1, np.nan]}, "finite"),
        ({"flavor_hopping": [1]}, "each of the 2 flavours"),
        ({"flavor_potential": [0, 1, 2, 3]}, "needs 2 x 4"),
        ({"flavor_potential": [[0, 1], [2]]}, "equally long"),
        ({"flavor_u": [[1, 2], [2, 0]]}, "zeros on its diagonal"),
        ({"pair": np.triu(PAIR)}, r"not symmetric: it is 1.5 at \[0\]\[1\]"),
        ({"pair": PAIR * np.nan}, "finite"),
        ({"pair": "none.csv"}, "can't read"),
        ({"pair": {"start": 1}}, "needs 4 x 4"),
        ({"bond_hopping": [1, 2], "observables": ["kink_mass"]}, "kink_mass.*Leave model.bond_hopping out"),
        ({"observables": ["electric_field"]}, "belongs to the Schwinger"),
        ({"filling": 0.25, "sites": 10}, "2.5 particles.*sites = 8 or 12"),
        ({"filling": 0.25, "particles": 1}, "both decide"),
        ({"theta": 1}, 'name = "schwinger"'),
        ({"name": "schwinger", "coupling": 1, "boundary": "periodic"}, "open chain"),
        ({"name": "schwinger", "coupling": 1, "mass": 0.1, "continuum_mass": 0.1}, "both set the mass"),
        ({"times": [0, 1]}, "Ask for one"),
        ({"times": [0, 0.3], "beta": 0.25, "observables": ["density_correlator"]}, "whole steps"),
    ],
)
def test_bad_input_names_its_cause(keys, message):
    with pytest.raises(gnmc.InputError, match=message):
        spec(**{"sites": 4} | keys)


def test_a_pickle_is_not_loaded():
    np.save("pair", np.array([{"a": 1}]), allow_pickle=True)
    with pytest.raises(gnmc.InputError, match="real numbers"):
        spec(pair="pair.npy")


@pytest.mark.parametrize("filling", ["1/3", 1 / 3, 0.3333])
def test_a_scan_of_sizes_keeps_its_filling(filling):
    assert [one.model.particles for one in spec(sites=[6, 12], filling=filling).points] == [(2, 2), (4, 4)]


def test_the_continuum_mass_is_shifted():
    model = point(name="schwinger", coupling=0.4, continuum_mass=0.1).model
    assert (model.mass, model.boundary) == (pytest.approx(0.06), "open")
    assert gnmc.load_spec({"model": model.as_keys()}).points[0].model == model


@pytest.mark.parametrize("name", ["ssh-hubbard", "mixture", "coulomb", "schwinger", "thermal"])
def test_the_examples_are_valid(name):
    assert gnmc.load_spec(Path(gnmc.__file__).parents[1] / "configs" / f"{name}.toml").points
