"""A file of a term gives the right values, or an error that names the line."""

from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gnmc
from tests.support import point


def read(key, text, **keys):
    Path("term.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return np.array(getattr(point(**{"sites": 6, key: "term.csv"} | keys).model, key)).tolist()


@pytest.mark.parametrize(
    "first",
    ["1/2", "80%", "=1+0.2", "sqrt(2)", "2*sqrt(2)", "pi", "pi/4", "5.*^-1", "1e", "-", "#WERT!", "Err:502", '""'],
)
def test_a_first_hopping_that_is_no_number_is_not_dropped(first):
    with pytest.raises(gnmc.InputError, match=r"line [12]\b"):
        read("bond_hopping", f"{first}\n1.5\n1.25")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.25,,1.5", "line 1 .* empty cell"),
        (",1.25,1.5", "line 1 .* empty cell"),
        ("1.25\n\n1.5", "line 2 is empty"),
        ("1.25\n#NV\n1.5", "line 2: '#NV'"),
        ("{1., 5.*^-1, 1.2}", r"line 1: '5\.\*\^-1'"),
        ("1.2, 1/2, 0.8", "line 1: '1/2'"),
        ("1.2 0.8 x", "line 1: 'x'"),
        ("sqrt(2), 1.2", r"line 1: 'sqrt\(2\)'"),
        ("1,80%\n2,90%", "line 1: '80%'"),
        ("bond,hopping\n3,1.2", "line 2: .* must count"),
        ("bond,hopping\n1,1.2", "line 2 is for a single bond"),
        ("bond,hopping\n2,1.2\n4,0.8", "line 3: .* must count"),
        ("link,hopping\n2,1.2\n4,0.8", "line 3: .* must count"),
        ("hopping,bond\n1.2,0\n0.8,0", "line 3: .* must count"),
        ("i,j,t\n0,2,0.5\n1,3,0.5\n2,4,0.5", "line 2: there is no bond from site 0 to site 2"),
        ("from,to,t\n0,2,0.5\n1,3,0.7", "line 2: there is no bond from site 0 to site 2"),
        ("0 1 1.5\n1 2 0.5\n2 6 0.7", "line 3: there is no bond from site 2 to site 6"),
        ("1,2", "line 1: '1,2' may be two numbers"),
        ("2,3\n5,2", "line 1: '2,3' may be two numbers"),
        ('"1,000"\n"2"', "line 1: .* thousands"),
        ("1,5;0.5", "line 1: .* thousands"),
        (b"\x960.5\n1.5", "line 1: .* UTF-8"),
    ],
)
def test_doubtful_hoppings_are_refused(text, message):
    with pytest.raises(gnmc.InputError, match=message):
        read("bond_hopping", text)


@pytest.mark.parametrize(
    "text",
    [
        "1,2 0,8",
        "1,2;0,8",
        "{1.2, 0.8}",
        "[\n  1.2,\n  0.8\n]",
        "hopping\n1.2 0.8",
        "hopping,1.2,0.8",
        "SSH chain\n\n1.2\n# the weak bond\n0.8\n\n",
        "bond,hopping\n1,0.8\n\n0,1.2",
        'Report\n""\nhopping,\n1.2,\n0.8,',
        "```csv\nbond,t\n-,-\n0,1.2\n1,0.8\n```",
        "strong,1.2\nweak,0.8",
        ",i,j,t\n0,1,2,1.2\n1,2,3,0.8",
        "Kette;;\n;;\n;bond;t (eV)\n;1;1,2\n;2;0,8",
        "| bond | t |\n|---|---|\n| 0 | 1.2 |\n| 1 | 0.8 |",
        "Größe\n1.2\n0.8".encode("cp1252"),
        pandas.Series([1.2, 0.8]).to_csv(),
    ],
)
def test_patterns_of_hoppings_are_read(text):
    assert read("bond_hopping", text) == [1.2, 0.8]


@pytest.mark.parametrize("key", ["bond_hopping", "potential"])
def test_empty_rows_and_odd_titles_are_skipped_if_no_value_is_missing(key):
    assert read(key, "Version 1.2\n1.5\n\n2\n3\n\n4\n5\n6") == [1.5, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("text", ["site,potential\n0,1.5\n1,2\n3,1", "site,up,down\n0,1,0.5\n1,2,0.5\n2,3,0.7"])
def test_potentials_of_other_sites_or_of_flavours_are_refused(text):
    with pytest.raises(gnmc.InputError, match="must count"):
        read("potential", text, sites=3, particles=1)


@pytest.mark.parametrize(
    "text",
    [
        "site,up,down\n0,0.1,0.3\n1,0.2,0.4",
        "site,up,down,remark\n0,0.1,0.3,left\n1,0.2,0.4,right",
        "site;up;down\n1;0,1;0,3\n2;0,2;0,4",
        "site,0,1\n0,0.1,0.3\n1,0.2,0.4",
        ",up,down\nsite 0,0.1,0.3\nsite 1,0.2,0.4",
        "flavor,left,right\n0,0.1,0.2\n1,0.3,0.4",
        "site,0,1\nup,0.1,0.2\ndown,0.3,0.4",
        "0.1 0.2\n0.3 0.4",
        pandas.DataFrame([[0.1, 0.2], [0.3, 0.4]]).to_csv(),
        pandas.DataFrame([[0.1, 0.2], [0.3, 0.4]]).to_csv(index=False),
    ],
)
def test_labels_orient_a_square_flavor_potential(text):
    assert read("flavor_potential", text, sites=2) == [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize(
    "text",
    ["up,down\n0.1,0.3\n0.2,0.4", ",up,down\n0,0.1,0.3\n1,0.2,0.4", "n,a,b\n0,1,3\n1,2,4", "0 0.1 0.3\n1 0.2 0.4"],
)
def test_a_square_flavor_potential_with_unclear_labels_is_refused(text):
    with pytest.raises(gnmc.InputError, match="headed 'site' or 'flavor'"):
        read("flavor_potential", text, sites=2)


@pytest.mark.parametrize(
    "text", [",1,0\n1,0.5,2\n0,2,0", ",site 1,site 0\nsite 1,0.5,2\nsite 0,2,0", "site,a,b\n1,0.5,2\n0,2,0"]
)
def test_a_table_out_of_order_is_refused(text):
    with pytest.raises(gnmc.InputError, match=r"in order|line 1"):
        read("pair", text, sites=2)


def test_rows_of_sites_are_not_taken_for_flavours_to_fit_the_lattice():
    with pytest.raises(gnmc.InputError, match="'site' labels 2 rows, not 4"):
        read("flavor_potential", "site,a,b,c,d\n0,1,2,3,4\n1,5,6,7,8", sites=4)


PIECES = ["0", "1", "2", "0.5", "1,5", ",", ";", " ", "\t", "\n", "\n", '"', "[", "]", "#", "-", "site", "t", "up"]


@settings(max_examples=300)
@given(st.sampled_from(["bond_hopping", "potential", "flavor_potential", "pair"]), st.lists(st.sampled_from(PIECES)))
def test_any_text_gives_finite_numbers_or_an_error_that_names_the_key(key, pieces):
    try:
        values = read(key, "".join(pieces), sites=2)
    except gnmc.InputError as error:
        assert key in str(error)
    else:
        assert np.isfinite(values or []).all()
