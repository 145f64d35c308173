"""Densities of states, in the layouts that the programs' own sources write."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlma

FAULTS = Path(__file__).parent / "data" / "faults"
RY, HA = 13.605693, 27.211386

# Every sample holds this band: a semicircle of half width 2 eV, whose spins are each lopsided.
E = np.linspace(-3, 3, 301)
DOS = np.sqrt(np.maximum(4 - E**2, 0))
UP, DOWN = DOS * (1 + E / 4) / 2, DOS * (1 - E / 4) / 2
SUM = np.cumsum(DOS) * 0.02


def fortran_e(value, width, digits):
    mantissa, power = f"{abs(value):.{digits - 1}e}".split("e")
    text = f"0.{mantissa.replace('.', '')}E{int(power) + bool(value):+03d}"
    return ("-" * int(value < 0) + text).rjust(width)


def field(form, value):
    """One Fortran field, such as F8.3, which is all stars if the number does not fit."""
    kind, (width, digits) = form[0], map(int, form[1:].split("."))
    if kind == "G" and (value == 0 or abs(value) >= 0.1):
        text = f"{value:#.{digits}g}    ".rjust(width)
    else:
        text = f"{value:{width}.{digits}f}" if kind == "F" else fortran_e(value, width, digits)
    return text if len(text) == width else "*" * width


def rows(forms, *columns):
    """The last form repeats."""
    forms = forms.split() + forms.split()[-1:] * len(columns)
    return "".join("".join(map(field, forms, row)) + "\n" for row in zip(*columns, strict=True))


def doscar(*densities, energy=E, fermi=5.43, title="sample", shown=None):
    head = f"   2   2   1   0\n{rows('E15.7', *[[0.3]] * 5)}  1.000000000000000E-004\n  CAR \n"
    count = f"{energy.size:5d}" if energy.size < 100_000 else "*****"
    line = f"{energy[-1] + fermi:16.8f}{energy[0] + fermi:16.8f}{count}{fermi:16.8f}{1:16.8f}\n"
    shown = energy + fermi if shown is None else shown
    total = rows("F11.3 E12.4", shown, *densities, *(np.cumsum(d) * 0.02 for d in densities))
    return f"{head} {title:40}\n{line}{total}{line}" + rows(
        "F11.3 E12.4", shown[:9], *[shown[:9]] * 9
    )


def aims(reference, names, *columns):
    head = "# total density of states output by FHI-aims \n# The energy reference for this output"
    return f"{head} is the {reference}\n#    Energy (eV)      {names}\n" + rows("F16.8", *columns)


def abinit(forms, *spins):
    head = f"#\n# ABINIT package : DOS file  \n#\n# nsppol = {len(spins)}, nkpt = 10\n"
    head += "# Tetrahedron method \n# For identification : eigen(1:3)=  -0.228   0.208   0.208\n#\n"
    head += "# Fermi energy :       0.21000000\n#\n# at   301 energies (in Hartree) covering the\n"
    labels = ["#                Spin-up DOS\n", "\n#                Spin-dn DOS\n"]
    names, more = "# energy(Ha)     DOS  integrated DOS\n", [SUM] * (len(forms.split()) - 2)
    blocks = (names + rows(forms, E / HA + 0.21, d * HA, *more) for d in spins)
    return head + "".join(
        label * (len(spins) - 1) + b for label, b in zip(labels, blocks, strict=False)
    )


def wien2k(fermi, energy, density, names="total-DOS     1:total"):
    head = (
        f"#  BAND   44\n#EF={fermi:10.5f}     NDOS= 2     NENRG=  301    Gaussian bradening: 0.003"
    )
    return f"{head}\n# ENERGY  {names}\n" + rows("F10.5 F14.8", energy, density, UP)


def crystal(*spins):
    head = (
        f'# NEPTS   301 NPROJ     2 NSPIN     {len(spins)}\n#\n@ XAXIS LABEL "E-EFERMI (HARTREE)"\n'
    )
    head += '@ YAXIS LABEL "DENSITY OF STATES (STATES/HARTREE/CELL)"\n'
    end = "# EFERMI (HARTREE)   -0.08498\n"
    return head + f"{end}&\n\n".join(rows("E13.5", E / HA, d * E**2, d) for d in spins) + end


def elk(*spins):
    return "".join(rows("G18.10", E / HA, d * HA) + "     \n" for d in spins)


def plain(header, fermi=1.2):
    return header + "\n" + rows("F12.6", E + fermi, DOS)


DOS_X = "#  E (eV)   dos(E)     Int dos(E) EFermi = %s eV\n"
SPIN_X = "#  E (eV)   dosup(E)     dosdw(E)   Int dos(E) EFermi = %s eV\n"
LOBSTER = "DOS and projected DOS file by LOBSTER. Energy is shifted"
MU = "chemical potential, mu =       -5.730000 eV"
# The file's name and content, the format and unit to be found, and the Fermi energy to ask for.
SAMPLES = [
    ("DOSCAR", doscar(DOS), "VASP", "eV", None),
    ("DOSCAR", doscar(UP, DOWN, title="for LOBSTER"), "VASP", "eV", None),
    ("DOSCAR", doscar(DOS, shown=E), "VASP", "eV", None),
    ("DOSCAR", doscar(UP, DOWN, title=LOBSTER, shown=E), "LOBSTER", "eV", None),
    ("a.dos", DOS_X % " -7.500" + rows("F8.3 E12.4", E - 7.5, DOS, SUM), "dos.x", "eV", None),
    ("a.dos", SPIN_X % "  1.000" + rows("F8.3 E12.4", E + 1, UP, DOWN, SUM), "dos.x", "eV", None),
    (
        "a.dos",
        SPIN_X % "-10.100-10.100" + rows("F8.3 E12.4", E - 10.1, UP, DOWN, SUM),
        "dos.x",
        "eV",
        None,
    ),
    ("a.dos", DOS_X % "*******" + rows("F8.3 E12.4", E + 1, DOS, SUM), "dos.x", "eV", 1),
    (
        "a",
        "# E (eV)  dos(E)    pdos(E)\n" + rows("F7.3 E11.3", E - 98, DOS, UP),
        "projwfc",
        "eV",
        -98,
    ),
    (
        "a",
        "# E (eV)  dosup(E)   dosdw(E)  pdosup(E)  pdosdw(E)\n"
        + rows("F8.3 E11.3", E + 1, UP, DOWN, UP, UP),
        "projwfc",
        "eV",
        1,
    ),
    (
        "a",
        "# E (eV)   ldos(E)   pdos(E)    pdos(E)\n" + rows("F8.3 E11.3", E + 1, DOS, UP, DOWN),
        "projwfc",
        "eV",
        1,
    ),
    ("a", aims(MU, "DOS ", E, DOS), "FHI-aims", "eV", None),
    ("a", aims(MU, "DOS(spin up)   DOS(spin down)", E, UP, DOWN), "FHI-aims", "eV", None),
    (
        "a",
        aims("vacuum level", "DOS(spin up)   DOS(spin down)", E - 5, UP, DOWN),
        "FHI-aims",
        "eV",
        -5,
    ),
    ("o_DOS", abinit("F11.5 F10.4 F10.4", DOS), "ABINIT", "Ha", None),
    ("o_DOS", abinit("F11.5 F10.4 F10.4", UP, DOWN), "ABINIT", "Ha", None),
    ("o_DOS", abinit("F8.3 F14.6 F14.6 F14.3 F14.3", UP, DOWN), "ABINIT", "Ha", None),
    ("TDOS.OUT", elk(DOS), "Elk", "Ha", None),
    ("renamed", elk(UP, -DOWN), "Elk", "Ha", None),
    ("a.dos1", wien2k(0.47167, E / RY + 0.47167, DOS * RY), "Wien2k", "Ry", None),
    ("a.dos1", wien2k(0.47167, E / RY + 0.47167, DOS * 6e3), "Wien2k", "Ry", None),  # fields touch
    ("a.dos1ev", wien2k(0, E, DOS), "Wien2k", "eV", None),
    ("DOSS.DAT", crystal(DOS), "CRYSTAL", "Ha", None),
    ("DOSS.DAT", crystal(UP, -DOWN), "CRYSTAL", "Ha", None),
    ("a-dos.dat", rows("E16.8", E, DOS), "Wannier90", "eV", 0),
    ("renamed", rows("E16.8", E + 1.2, DOS, UP, DOWN), "Wannier90", "eV", 1.2),
    ("a", rows("F12.6", E, UP, -DOWN), "plain", None, None),
    ("a", rows("F12.6", E, UP) + "\n" + rows("F12.6", E, -DOWN), "plain", None, None),
]


def assert_is_the_band(found, unit="eV"):
    per_eV = {"Ry": 1 / RY, "Ha": 1 / HA, "meV": 1e3}.get(unit, 1.0)
    assert not found.refusal
    assert_allclose(found.energy / per_eV, E, atol=2e-3)
    assert_allclose(found.density / found.density.max(), DOS / 2, atol=3e-3)
    assert_allclose(found.lattice.t_star, 2 * per_eV, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "program", "unit", "fermi"), SAMPLES, ids=[s[2] for s in SAMPLES]
)
def test_each_program_as_it_saves(save, name, content, program, unit, fermi):
    for saved in content, content.replace("\n", "\r\n").encode("utf-16"):
        path = save(saved, name)
        if fermi is not None:
            with pytest.raises(ValueError, match="--fermi-energy"):
                jaxlma.read_dos(path, symmetrize=True)
        found = jaxlma.inspect_dos(path, fermi_energy=fermi)
        assert (program in found.format, found.unit) == (True, unit)
        assert_is_the_band(found, unit)


@pytest.mark.parametrize(
    ("header", "fermi"),
    [
        ("# E-fermi :   1.2000     XC(G=0):  -9.1", 1.2),
        ("# the Fermi energy is     1.2000 ev", 1.2),
        ("Fermi level (eV),1.2\nE dos", 1.2),
        ("# E_F=1,2", 1.2),
        ("# chemical potential: 1.2", 1.2),
        ("# Fermi energy = 0.0881984 Ry\n# E (eV)  dos", 1.2),
        ("# Fermi energy [Ha]: 0.0440992\n# energies in eV", 1.2),
        ("# EF = 1200 meV\n# energy_eV dos", 1.2),
        ("# EFermi = 1.2 eV\n# E-E_F dos", 0),
        ("# Energies relative to the Fermi level, EF = 1.2 eV", 0),
        ("# Fermi energy (1.2 eV) shifted to 0", 0),
        ("# N(EF) = 0.3; DOS at the Fermi level: 0.3", 0),
        ("# Fermi energy = 1.2, 300 K\n# DOS at Fermi energy: 0.3", 1.2),
        ("# A heavy fermion band, with Fermi-Dirac smearing 0.1; ref 3", 0),
    ],
)
def test_a_header_in_words(save, header, fermi):
    assert_is_the_band(jaxlma.inspect_dos(save(plain(header, fermi))))


@pytest.mark.parametrize(
    "header",
    [
        "# Fermi energy: see OUTCAR",
        "# EFermi = 1.2 1.3",
        "# EFermi = 0.0882 Ry\n# energy dos",
        "# EFermi = 0.0441 a.u.\n# E (eV) dos",
        "# Energies are not shifted by the Fermi energy",
        "# Energies from the vacuum level",
        "# E-Fermi dos",
        "# EFermi_up = 1.2, EFermi_dn = 1.3",
        "# EFermi = 1.2, 1.3",
        "# EFermi = 3 eV. Energies are shifted.",
    ],
)
def test_a_fermi_energy_that_cannot_be_used_is_asked_for(save, header):
    path = save(plain(header))
    with pytest.raises(ValueError, match="--fermi-energy"):
        jaxlma.read_dos(path, symmetrize=True)
    assert_is_the_band(jaxlma.inspect_dos(path, fermi_energy=1.2))


@pytest.mark.parametrize("content", [rows("E16.8", E, DOS), plain("# EFermi = 1.2 Ry")])
def test_a_doubt_is_settled_by_a_symmetric_band_with_a_warning(save, content):
    with pytest.warns(UserWarning, match="centre of its symmetric band"):
        assert_allclose(jaxlma.read_dos(save(content)).t_star, 2, rtol=1e-3)


def test_a_fermi_energy_below_the_table_and_one_given_twice(save):
    assert_is_the_band(jaxlma.inspect_dos(save(plain("") + "# EFermi = 1.2\n")))
    found = jaxlma.inspect_dos(save(aims(MU, "DOS", E, DOS)), fermi_energy=0.02)
    assert "as well" in found.notes[0]


def test_wien2k_keeps_its_spins_in_two_files(save):
    up = save(wien2k(0, E, UP), "a.dos1evup")
    assert "one spin only" in jaxlma.inspect_dos(up).notes[0]
    assert_is_the_band(jaxlma.inspect_dos(save(wien2k(0, E, DOWN), "a.dos1evdn")))
    with pytest.raises(ValueError, match="--dos-columns"):  # the total of one atom is not the total
        jaxlma.read_dos(save(wien2k(0, E, DOS, "1:total    2:total")))


@pytest.mark.slow
@pytest.mark.parametrize("count", [10_001, 100_001])
def test_nedos_touches_its_neighbour_or_overflows(save, count):
    energy = np.linspace(-3, 3, count)
    found = jaxlma.inspect_dos(save(doscar(3 - abs(energy), energy=energy, fermi=-12.0)))
    assert_allclose(found.energy, energy, atol=1e-9)
    assert_allclose(found.lattice.t_star, 6**0.5, rtol=1e-4)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (doscar(DOS)[:900], "truncated"),
        (abinit("F11.5 F10.4 F10.4", UP, DOWN).partition("\n\n")[0] + "\n", "301 of its 602"),
        (crystal(DOS).replace("301", "302"), "truncated"),
        (rows("F10.5", E, DOS * 6e3), "line 96.*overflowed"),
        (doscar(DOS, shown=E + 9), "line 6"),
        (rows("F12.6", E, DOS - 0.3), "negative"),
        (rows("F12.6", E, DOS - 0.19), "negative"),
        (rows("F12.6", E, UP) + rows("F12.6", E, DOWN), "line 302.*repeated"),
        (b"\x1f\x8b\x08" + bytes(range(1, 99)), "compressed"),
    ],
    ids=lambda value: value[:20] if len(value) < 30 else "",
)
def test_a_damaged_file_is_refused(save, content, reason):
    with pytest.raises(ValueError, match=reason):
        jaxlma.read_dos(save(content))


def test_a_window_cuts_one_band_out_and_counts_the_rest(save):
    """A flat band on 4 eV, of which the window keeps 3 eV, and tilted by 0.1·ε."""
    energy = np.linspace(-2, 2, 41)
    path = save(rows("F12.6", energy, 1 + 0.1 * energy))
    found = jaxlma.inspect_dos(path, window=(-1.5, 1.5), symmetrize=True)
    assert_allclose(list(found.moved.values()), [0.25, 0, 0.075], atol=1e-9)
    assert_allclose([found.lattice.edge, found.lattice.t_star], [1.5, 3**0.5])
    assert_allclose(jaxlma.inspect_dos(path, window=(-1.47, 1.47)).lattice.edge, 1.47)
    with pytest.raises(ValueError, match="must hold 0"):
        jaxlma.read_dos(path, window=(1, None))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "Z", "note"),
    [
        ("clean.DOSCAR", (), 0.02376, None),
        ("spike.DOSCAR", (), 0.02376, "line 7 is dropped"),
        ("lobster.DOSCAR", (), 0.02376, None),
        ("already_shifted.dat", (), 0.02376, None),
        ("e-fermi.dat", (), 0.02376, None),
        ("absolute.pdos_tot", ("--fermi-energy", 1.2), 0.02377, None),
        ("aims_raw.dat", ("--fermi-energy", -5.73), 0.003202, "Symmetrizing moves 33%"),
        ("methfessel_paxton.dos", (), 0.02370, "clipped"),
        ("spin_down_negative.dat", (), 0.02376, "Spin down"),
        ("text_column.csv", (), 0.02376, None),
    ],
)
def test_the_weight_on_files_that_are_easy_to_misread(cli, name, options, Z, note):
    command = "solve", "--U", 6, "--V", 0.8, "--symmetrize", "--dos", FAULTS / name
    if options:
        status, _, err = cli(*command)
        assert (status, "--fermi-energy" in err) == (2, True)
    status, out, _ = cli(*command, *options)
    assert_allclose(float(out.partition("  Z ")[2].split()[0]), Z, rtol=3e-4)
    assert note in out if note else "note" not in out
    assert all(row in out for row in ("format", "Fermi energy", "t*", "weight moved"))


def test_the_width_on_such_files():
    with pytest.raises(ValueError, match="more than one Fermi energy"):
        jaxlma.read_dos(FAULTS / "two_fermi_energies.dos")
    for name, t_star in ("fine_step.DOSCAR", 0.2), ("elk_spin.TDOS.OUT", 0.0735):
        with pytest.warns(UserWarning, match="even mesh|Spin down"):
            assert_allclose(jaxlma.read_dos(FAULTS / name).t_star, t_star, rtol=1e-3)
    with warnings.catch_warnings(action="error"):
        jaxlma.read_dos(FAULTS / "clean.DOSCAR")


def test_the_band_command_shows_what_was_assumed_and_an_asymmetry(cli, save, tmp_path):
    path = save(plain("# E (eV) dos", 0.5), r"$\oops$.dat")
    status, out, _ = cli("band", path, "--dos-window", ":", "--plot", tmp_path / "b.png")
    assert (status, "assumed" in out, "not symmetric" in out) == (0, True, True)
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
    axes = jaxlma.plot.band(jaxlma.inspect_dos(FAULTS / "clean.DOSCAR"))
    from_file, *_, used = (line.get_xydata().T for line in axes[1].lines)
    assert_allclose(np.interp(used[0], *from_file), used[1], atol=1e-9)
