"""Files of numbers, as people save them."""

from pathlib import Path

import pytest

import gnmc
from tests.support import spec, write_spec

VALUES = [0.5, -1.25, 0.0, 3e-3, 2.0]


@pytest.mark.parametrize(
    "data",
    [
        b"0.5\n-1.25\n0\n3e-3\n2\n",
        b"# trap\n0.5 -1.25 0 3e-3 2",
        b"[0.5, -1.25, 0, 3e-3, 2]",
        "site;ε\r\n1;0,5\r\n2;−1,25\r\n3;0\r\n4;3E-03\r\n5;2\r\n;\r\n".encode("utf-8-sig"),
        '"n"\t"V"\n4\t2\n3\t0.003\n2\t0\n1\t-1.25\n0\t.5\n'.encode("utf-16"),
        b",0\n0,0.5\n1,-1.25\n2,0.0\n3,0.003\n4,2.0\n",
        b'"0,5"\n"-1,25"\n0\n"0,003"\n2\n',
        b"Trap 2\nsite,value,remark\n0,0.5,left\n1,-1.25,\n2,0,\n3,0.003,\n4,2,right\n",
        b"x,potential,weight\n0.1,0.5,1\n0.2,-1.25,1\n0.3,0,1\n0.4,3.0D-3,1\n0.5,2,1\n",
        b'"","x"\n"1",0.5\n"2",-1.25\n"3",0\n"4",0.003\n"5",2\n',
        b'"x"\n0.5\n-1.25\n0\n0.003\n2\n',
        b'"";"x"\n"1";0,5\n"2";-1,25\n"3";0\n"4";0,003\n"5";2\n',
        b'"x"\n"1" 0.5\n"2" -1.25\n"3" 0\n"4" 0.003\n"5" 2\n',
        b'"","V1"\n"1",0.5\n"2",-1.25\n"3",0\n"4",3e-03\n"5",2\n',
    ],
    ids=[
        "column",
        "row",
        "list",
        "German Excel",
        "UTF-16",
        "pandas",
        "quoted commas",
        "remarks",
        "named column",
        "R",
        "R without row names",
        "R csv2",
        "R table",
        "R matrix",
    ],
)
def test_potentials_as_people_save_them(data):
    Path("specs").mkdir()
    Path("specs/my trap.csv").write_bytes(data)
    name = write_spec("specs/spec.toml", model='L = 5\nNf = 1\ng = 1\nparticles = 2\npotential = "my trap.csv"')
    assert list(gnmc.load_spec(name).points[0].model.potential) == VALUES


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1\n2\nthree\n4\n5", "line 3"),
        ("1\n2\nnan\n4\n5", "finite"),
        ("0;1\n1;2\n2;\n3;4\n4;5", "line 3"),
        ("0,5\n1,5\n2,5\n3,5\n4,5", "decimal comma"),
        ("1.5 2\n2.5 3\n3.5 4\n4.5 5\n5.5 6", "count the rows"),
        ("site,potential\n0,N/A\n1,2.0\n2,3.0\n3,4.0\n4,5.0", "line 2"),
        ("site,potential\n0,\n1,\n2,\n3,\n4,", "line 2: '' is not"),
        ("#DIV/0!\n1\n2\n3\n4\n5", "line 1: '#DIV/0!' is not a finite number"),
        ("1\n2\n#N/A\n3\n4\n5", "line 3: '#N/A' is not a finite number"),
        ("1\n2\n3", "each of the 5 sites"),
        ("", "no row of numbers"),
    ],
)
def test_doubtful_potentials_are_refused(text, expected):
    Path("trap.csv").write_text(text)
    with pytest.raises(gnmc.InputError, match=expected):
        spec(sites=5, particles=2, potential="trap.csv")
