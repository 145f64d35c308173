import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma.files import text
from jaxlma.files.columns import read_columns

CLEAN = "-1.5 0.001\n0.25 2.0\n1.5 0.001\n"
VALUES = [[-1.5, 0.001], [0.25, 2.0], [1.5, 0.001]]
ENERGY = np.linspace(-1, 1, 21)
TRIANGLE = 1 - abs(ENERGY)


def rows(*columns):
    return "".join(" ".join(f"{v:12.4E}" for v in row) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        "Sample 3\n" + CLEAN,
        CLEAN.replace("1", "\uff11"),
        "# comment\n! another\n\n" + CLEAN.replace("\n", "  # note\n\n"),
        "Run 2 of 5, at 4.2 K\nenergy dos\n" + CLEAN,
        CLEAN.replace(" ", "\t"),
        "E,rho\n" + CLEAN.replace(" ", ","),
        CLEAN.replace(" ", ", "),
        "E;rho\n" + CLEAN.replace(" ", ";").replace(".", ",") + ";\n",
        CLEAN.replace(".", ","),
        '"-1,5","0,001"\n"0,25","2"\n"1,5","0,001"\n',
        CLEAN.replace(" ", ",").replace("\n", ",,\n"),
        CLEAN.replace("0.001", "1.0D-3"),
        CLEAN.replace("0.001", "1.0-003"),
        CLEAN.replace("-", "\u2212").replace(" ", "\u00a0"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        *(
            ("# \u00c5\n" + CLEAN).encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.encode("utf-8-sig"),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(save, content):
    assert_array_equal(read_columns(save(content)).numbers([0, 1]).T, VALUES)
    assert len(read_columns(save(content)).cells) == 2


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (CLEAN + "2.0\n", "line 4.*truncated"),
        (CLEAN + "2.0 oops\n", "line 4.*'oops' is not a number"),
        (CLEAN + "2.0 nan\n", "line 4.*not a number"),
        (CLEAN + "2.0 1e999\n", "line 4.*too large"),
        ("-2.O 0.1\n" + CLEAN, "line 1.*not a number"),
        ("-2.0 NaN\n" + CLEAN, "line 1.*not a number"),
        ("e,dos\nabout -2,1\n0,1\n1,1\n", "line 2.*damaged row"),
        ("0,1\n#DIV/0!,1\n1,1\n", "line 2.*'#DIV/0!' is not a number"),
        ("(2.0) 0.1\n" + CLEAN, "line 1.*not a number"),
        ("0,good\n1,good\n", "line 2.*'good' is not a number"),
        ("0,1\n,2\n", "line 2.*missing"),
        ("0;1.5\n1;1,234\n", "line 2.*thousands"),
        (rows(ENERGY, TRIANGLE)[:-5], "line 21.*truncated"),
        (CLEAN.replace("2.0", "-2.0"), "line 2.*negative"),
        (CLEAN + "1.0 0.5\n", "line 4.*out of order"),
        ("1 2 3\n2 3 4\n", "line 1.*3 columns"),
        ("title\n", "no rows"),
        (b"PK\x03\x04\x00\x00" + bytes(range(256)), "not a text file"),
        ("#  E (eV)   dos(E)     Int dos(E)\n" + rows(ENERGY, TRIANGLE, ENERGY), "no Fermi energy"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_line(save, content, reason):
    with pytest.raises(ValueError, match=f"data.txt.*{reason}"):
        jaxlma.read_dos(save(content))


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(ValueError, match="cannot be read"):
        jaxlma.read_dos(tmp_path / "absent")
    with (tmp_path / "huge").open("wb") as file:
        file.write(b"1 2\n" * (text.SIZE_LIMIT // 4 + 1))
    with pytest.raises(ValueError, match="limit of 32 MiB"):
        jaxlma.read_dos(tmp_path / "huge")


UP, DOWN = TRIANGLE * (1 + ENERGY), TRIANGLE * (1 - ENERGY)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (rows(ENERGY, TRIANGLE), {}),
        (rows(ENERGY[::-1] + 3, TRIANGLE), {"fermi_energy": 3}),
        ("# E_Fermi = 3.0\n" + rows(ENERGY + 3, TRIANGLE), {}),
        (rows(UP, ENERGY, DOWN), {"columns": (1, 0, 2)}),
        ("dos energy\n" + rows(TRIANGLE, ENERGY), {}),
        ("k e (eV) total\n" + rows(UP, ENERGY, TRIANGLE), {"columns": ("e", "total")}),
        (
            "#  E (eV)   dos(E)     Int dos(E) EFermi =   -7.500 eV\n"
            + rows(ENERGY - 7.5, TRIANGLE, UP),
            {},
        ),
        (
            "#  E (eV)   dosup(E)     dosdw(E)   Int dos(E) EFermi = 1.0 eV\n"
            + rows(ENERGY + 1, UP, DOWN, UP),
            {},
        ),
    ],
)
def test_every_format_gives_the_same_band(save, content, options):
    band = jaxlma.read_dos(save(content), **options)
    assert_allclose(band.dos(ENERGY), TRIANGLE, atol=1e-9)
