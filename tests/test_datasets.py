"""Whole files as instruments save them; their sweeps; and `jaxlma show`."""

import hashlib
import json
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlma
from jaxlma import Dataset, read
from jaxlma.measured import table
from jaxlma.numerics.drops import superconducting_onset

FILES = Path(__file__).parent / "data" / "measured"
T, RHO = np.loadtxt(FILES / "control_rho.csv", delimiter=",", skiprows=1).T
WAVENUMBER, SIGMA = np.loadtxt(FILES / "control_optics.csv", delimiter=",", skiprows=2).T


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    ("name", "factor", "dropped"),
    [
        *((n, 1, {}) for n in ("voltage_column.csv", "error_column.csv", "origin_comments.txt")),
        *((n, 1, {}) for n in ("not_rho.csv", "t_axis.csv", "workbook.xlsx")),
        ("remark_row.dat", 1e-4, {"remark": 1}),
        ("overload.csv", 1, {"overloaded": 1}),
    ],
)
def test_each_way_to_save_a_resistivity_gives_the_same(name, factor, dropped):
    data, rows = read(FILES / name), slice("overloaded" in dropped, None)
    assert (data.observable, data.source.dropped) == ("resistivity", dropped)
    assert_allclose([data.temperature, data.value], [T[rows], factor * RHO[rows]], rtol=5e-6)
    assert data.uncertainty == pytest.approx(0.005 * RHO if "error" in name else None)


@pytest.mark.parametrize(
    "name",
    [
        *("axis_unit", "wrong_sigma_column", "wrong_temperature", "header_temperature"),
        *("temperature_first", "wavenumber_spelling"),
    ],
)
def test_each_way_to_save_the_optics_gives_the_same(name):
    data = read(FILES / f"{name}.csv").where(temperature=10)
    assert data.observable == "optics"
    assert_allclose([data.energy, data.value], [0.1239842 * WAVENUMBER, SIGMA], rtol=5e-6)


def test_each_row_keeps_its_conditions():
    assert_array_equal(read(FILES / "wrong_temperature.csv", columns=(0, 2)).temperature, 80)
    assert_allclose(read(FILES / "celsius.csv").temperature[[0, -1]], [280, 390])
    assert_array_equal(read(FILES / "field_ignored.csv").field, [0] * 30 + [14] * 30)
    isotherms = read(FILES / "field_sweep.dat")
    assert [(s.axis, s.rows.size) for s in isotherms.sweeps] == [("field", 30)] * 2
    assert_allclose(isotherms.where(temperature=4).field, np.linspace(0, 9, 30), atol=1e-5)
    assert read(FILES / "susceptibility.csv").observable == "susceptibility"
    with pytest.raises(ValueError, match="reflectivity"):
        read(FILES / "not_sigma.csv")


def quantum_design(option, names, row, info=""):
    """In a row, T, B and Y stand for the temperature, the field in oersted and the signal."""
    rows = (row.replace("T", f"{t}").replace("B", "5000.1").replace("Y", f"{y}") for t, y in POINTS)
    head = ["[Header]", "; Copyright", f"BYAPP,{option},1.0", info, "[Data]", names]
    return "\r\n".join([*head, *rows, ""]).encode("cp1252")


POINTS = [(2.0, 0.5), (3.0, 0.25), (5.0, 0.125), (9.0, 0.0625)]
START = "Comment,Time Stamp (sec),Temperature (K),Magnetic Field (Oe),"
THERMAL_TRANSPORT = quantum_design(
    "THERMAL_TRANSPORT",
    "Comment,Time Stamp (sec),Error (code),Magnetic Field (Oe),Sample Temp. (K),"
    "Conductivity (W/K-m),Cond. Std.Dev.,Seebeck Coef. (µV/K),Seebeck Std.Dev.,Resistivity (Ohm-m),"
    "Resist Std.Dev.,Figure of Merit ZT,Delta Temp. (K),Conductance (W/K),Seebeck Volt. (µV),"
    "Resistance (Ohm),Min. Temp. (K),Temp. Rise (K),Res. Drive (mA),Res. Freq (Hz),Seebeck Gain,"
    "Resist. Gain,System Temp (K)",
    ",7,0,B,T,3,0.1,Y,0.1,Y,0.1,1,0.2,4,5,6,1,0.3,5,17,100,100,1.9",
)
ACMS = (
    START
    + "Frequency (Hz),Amplitude (Oe),M-DC (emu),M-Std.Dev. (emu),M' (emu),M'' (emu),"
    + "Moment (emu),Calcoil' (emu)"
)
MPMS3 = START + (
    "Moment (emu),M. Std. Err. (emu),Lockin Signal' (V),M. Quad. Signal (emu),AC Moment (emu),"
    "AC Susceptibility (emu/Oe),AC X' (emu/Oe),AC X' Std Err. (emu/Oe),AC X'' (emu/Oe),"
    "AC Drive (Oe),"
    "Motor Temp. (C),Chamber Temp (K),Average Temp (K),DC Moment Fixed Ctr (emu),"
    "DC Moment Err Fixed Ctr (emu),DC Moment Free Ctr (emu),DC Moment Err Free Ctr (emu),"
    "DC Fixed Fit"
)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (
            quantum_design(
                "Electrical Transport Option",
                START + "Resistance Ch1 (Ohms),Resistance Std. Dev. Ch1 (Ohms),Frequency Ch1 (Hz),"
                "Voltage Ampl Ch1 (V),Resistance Ch2 (Ohms),Field Status (code)",
                ",7,T,B,Y,0.1,70,T,,1",
            ),
            {},
            ("resistivity", 1, None, None),
        ),
        (
            quantum_design(
                "ACTRANSPORT",
                START + "Frequency (Hz),Volts ch2,Res. ch1 (ohm-cm),Res. ch2 (ohm-cm),"
                "Res. Std.Dev. ch2,Hall ch1 (cm^3/coul),Quad.Error ch2 (ohm-cm-rad),"
                "Bridge 1 Resistance (ohms),Bridge 2 Resistance (ohms)",
                ",7,T,B,93,4,3,Y,0.1,2,0.01,1000,1000",
            ),
            {"bridge": 2},
            ("resistivity", 1, None, None),
        ),
        (THERMAL_TRANSPORT, {}, ("resistivity", 1, None, None)),
        (THERMAL_TRANSPORT, {"observable": "thermopower"}, ("thermopower", 1, None, None)),
        (
            quantum_design(
                "HeatCapacity",
                "Time Stamp (Seconds),Comment (),Puck Temp (Kelvin),Field (Oersted),"
                "Sample Temp (Kelvin),Temp Rise (Kelvin),Samp HC (mJ/mole-K),"
                "Samp HC Err (mJ/mole-K),"
                "Addenda HC (µJ/K),Addenda HC Err (µJ/K),Debye Temp (Kelvin),Therm Resist (Ohms),"
                "Temp Squared (K^2),Samp HC/Temp (mJ/mole-K/K)\r\n6.5,"
                "Error: no addenda at 5000 Oe;",
                "7,,1.9,B,T,0.1,Y,0.01,3,0.2,300,1000,4,8",
                "INFO,0.01,MASSERR:Sample Mass Error (mg)\r\nINFO,7.5,MASS:Sample Mass (mg)",
            ),
            {},
            ("specific_heat", 1, 0.01, 7.5),
        ),
        (
            quantum_design("ACMS", ACMS, ",7,T,B,,,Y,0.1,,,,", "INFO,mass,53.1 mg"),
            {},
            ("magnetisation", 1, None, 53.1),
        ),
        (
            quantum_design("ACMS", ACMS, ",7,T,B,T,4,,0.1,Y,2,3,1"),
            {},
            ("susceptibility", 0.25, None, None),
        ),
        (
            quantum_design(
                "VSM", MPMS3, ",7,T,B,Y,0.01,T,2,,,,,,,30,1.9,2.1,,,,,", "INFO,12,SAMPLE_MASS"
            ),
            {},
            ("magnetisation", 1, 0.01, 12),
        ),
        (
            quantum_design("MPMS3", MPMS3, ",7,T,B,,,,,,,,,,,30,1.9,2.1,Y,0.01,3,0.2,1"),
            {},
            ("magnetisation", 1, 0.01, None),
        ),
        (
            quantum_design("MPMS3", MPMS3, ",7,T,B,,,,,4,2,Y,0.01,1,2,30,1.9,2.1,,,,,"),
            {},
            ("susceptibility", 1, 0.01, None),
        ),
        (
            quantum_design(
                "MPMS Measurement",
                "Time,Comment,Field (Oe),Temperature (K),Long Moment (emu),Long Scan Std Dev,"
                "Long Percent Error (%),Long Moment [w/o ABS] (emu),Delta Temp (K),Error,",
                "7,,B,T,Y,0,0,3,0.001,0,",
                "INFO, WEIGHT, 0.560mg",
            ),
            {},
            ("magnetisation", 1, None, 0.56),
        ),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_the_options_of_quantum_design(save, content, options, expected):
    observable, factor, error, mass = expected
    data = read(save(content), **options)
    assert (data.observable, data.mass) == (observable, mass)
    assert_allclose(np.transpose([data.temperature, data.value / factor]), POINTS)
    assert_allclose(data.field, 0.50001)
    assert data.uncertainty == pytest.approx(error and [error] * 4)


@pytest.mark.parametrize(
    ("head", "options"),
    [
        ("T (K)\tC 0T\tT (K)\tC 9T", {}),
        ("T (K), 0 T\tC\tT (K), 9 T\tC", {}),
        ("Temperature\tC\tTemperature\tC\nK\tJ/mol K\tK\tJ/mol K\n\t0 T\t\t9 T", {}),
        ("0 T\t\t9 T\t\nT\tCp\tT\tCp", {}),
        ("\t0 T\t\t9 T", {"observable": "specific_heat"}),
        ("0 Oe\t\t90 kOe\t", {"observable": "specific_heat"}),
    ],
)
def test_a_pair_of_columns_for_each_field(save, head, options):
    path = save(f"{head}\n2\t5\t3\t6\n4\t7\t5\t8\n8\t9\t--\t--\n")
    data = read(path, **options)
    assert (data.observable, len(data.sweeps), data.source.dropped) == ("specific_heat", 2, {})
    expected = [[2, 4, 8, 3, 5], [0, 0, 0, 9, 9], [5, 7, 9, 6, 8]]
    assert_array_equal([data.temperature, data.field, data.value], expected)
    if options:
        with pytest.raises(ValueError, match=r"2 pairs of columns.*--observable"):
            read(path)


def test_other_tables_of_several_curves(save):
    data = read(save("B (T),M 2K,B (T),M 10K\n0,1,0,3\n1,2,2,4\n"))
    expected = [[2, 2, 10, 10], [0, 1, 0, 2], [1, 2, 3, 4]]
    assert_array_equal([data.temperature, data.field, data.value], expected)
    data = read(save("T,R 0T (Ohm),err,R 1T (mOhm),err\n2,1,0.1,3000,200\n4,2,0.1,4000,200\n"))
    assert_allclose([data.value, data.uncertainty], [[1, 2, 3, 4], [0.1, 0.1, 0.2, 0.2]])
    data = read(save("# B = 0 T\nT,R\n2,1\n3,2\n# B = 5 T\n2,3\n3,4\nField: 9 T\n2,5\n3,6\n"))
    assert_array_equal(data.field, [0, 0, 5, 5, 9, 9])
    data = read(save("T,R,error,Field\n2,1,1%,0 kOe\n3,2,2%,90 kOe\n"))
    assert_allclose([data.field, data.uncertainty], [[0, 9], [0.01, 0.04]])
    with pytest.raises(ValueError, match="line 4: a table with other headings"):
        read(save("T (K),R (Ohm)\n2,1\n3,2\nT (mK),R (Ohm)\n200,3\n300,4\n"))


@pytest.mark.parametrize("separator", [",", "\t", " ", ";"])
@pytest.mark.parametrize(
    ("line", "reason"),
    [
        *((text, "remark") for text in ("range changed", "Paused at 4.2 K for 10 min", "T|R|I")),
        *((f"7|{text}|1", "overloaded") for text in ("9.91E+37", "-9.9e37", "OVLD", "Overload")),
        ("9.9e37|1|1", "overloaded"),
    ],
)
def test_remarks_and_overloads_are_dropped_and_counted(save, separator, line, reason):
    rows = lines(T, RHO, T * 0 + 1, separator="|").splitlines()
    data = read(save("\n".join(["T|R|I", *rows[:9], line, *rows[9:], ""]).replace("|", separator)))
    assert data.source.dropped == {reason: 1}
    assert_array_equal([data.temperature, data.value], [T, RHO])


def test_headings_of_several_words_between_spaces_and_a_last_remark(save):
    data = read(save("Sample Temp (K) Sheet resistance (Ohm)\n2 5\n3 6\n4 7\nEnd of the run\n"))
    assert_array_equal([data.temperature, data.value], [[2, 3, 4], [5, 6, 7]])
    assert data.source.dropped == {"remark": 1}


def test_workbooks(tmp_path, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.append(["Notes on the run"])
    for name, factor in ("cold", 1), ("warm", 2):
        sheet = book.create_sheet(name)
        for row in (
            ["Crystal 2"],
            [],
            [None, "T\n(K)", "ρ"],
            *([None, factor * t, 1 / t] for t in T),
        ):
            sheet.append(row)
        book.save(path)
        assert_allclose(read(path, sheet=None if factor == 1 else name).temperature, factor * T)
    with pytest.raises(ValueError, match="'cold', 'warm' with --sheet"):
        read(path)
    (tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="damaged"):
        read(tmp_path / "cut.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", b" " * 2**21)
    monkeypatch.setattr(table, "SIZE_LIMIT", 2**20)
    with pytest.raises(ValueError, match="unpacks past the limit of 1 MiB"):
        read(path)


def test_files_past_the_limits(save, tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(2**33)
    with pytest.raises(ValueError, match="limit of 128 MiB"):
        read(tmp_path / "huge")
    with pytest.raises(ValueError, match="limit of 2,000,000 lines"):
        read(save("1 2\n" * 2_000_001))


@pytest.mark.parametrize("seed", range(5))
def test_sweeps_are_found_through_noise(seed):
    rng, up, field = np.random.default_rng(seed), np.geomspace(2, 300, 80), np.linspace(0, 9, 40)
    plan = [(up[::-1], 0), (up, 0), (up, 5), (10, field), (10, field[::-1]), (50, field), (up, 1)]
    kelvin, tesla = np.hstack([np.broadcast_arrays(*step) for step in plan])
    noise = rng.normal(size=(2, kelvin.size))
    data = Dataset("magnetisation", kelvin, kelvin * (1 + 1e-3 * noise[0]), tesla + 3e-5 * noise[1])
    assert [s.axis[0] for s in data.sweeps] == list("tttffft")
    assert_allclose([s.rows.size for s in data.sweeps], [80, 80, 80, 40, 40, 40, 80], atol=2)
    assert_array_equal(np.sort(np.concatenate([s.rows for s in data.sweeps])), range(len(data)))
    in_turn = Dataset("resistivity", up.repeat(3), up.repeat(3), np.tile([0, 1, 9], 80))
    assert [(s.axis, s.rows.size) for s in in_turn.sweeps] == [("temperature", 80)] * 3


def test_choosing_rows():
    data = read(FILES / "field_ignored.csv")
    assert [len(data.where(**c)) for c in ({"field": 14}, {"sweep": 2}, {"field": (None, 20)})] == [
        30,
        30,
        60,
    ]
    cold = data.where(field=0, temperature=(2, 100))
    assert (cold.temperature.min(), cold.temperature.max() < 100, cold.field.any()) == (
        2,
        True,
        False,
    )
    assert len(Dataset("resistivity", [1, 2, 3], 4.0, [-0.002, 0.003, 0.05]).where(field=0)) == 2
    for wrong, reason in [
        ({"field": 5}, "no row has field = 5; it holds 2 to 300 K, 0 to 14 T"),
        ({"energy": 1}, "states no energy"),
        ({"pressure": 1}, "not by 'pressure'"),
        ({"field": "0"}, "a number or a pair"),
    ]:
        with pytest.raises(ValueError, match=reason):
            data.where(**wrong)


@pytest.mark.parametrize("count", [25, 300, 5000])
def test_a_superconducting_drop_is_found_at_any_spacing(count):
    kelvin = np.geomspace(0.1, 30, count)
    noise = 1e-3 * np.random.default_rng(0).normal(size=count)
    normal = 1 + 0.1 * kelvin**2
    onset = superconducting_onset(kelvin, normal * (1 + np.tanh((kelvin - 0.7) / 0.02)) / 2 + noise)
    assert 0.72 < onset < 1.0
    for rho in normal, kelvin**2 + noise, kelvin**5, 1 / normal, np.exp(-(np.log(kelvin) ** 2)):
        assert superconducting_onset(kelvin, rho) is None


def test_show_needs_no_jax(python, save, tmp_path):
    path = save((FILES / "field_ignored.csv").read_text().replace("Ohm", r"$\oops$"), r"$\a$.csv")
    script = (
        "import sys; from jaxlma.cli.main import main; sys.modules['jax'] = None; sys.exit(main())"
    )
    shown = python("-c", script, "show", path, "--plot", tmp_path / "a.png")
    assert (shown.returncode, shown.stderr) == (0, "")
    assert all(words in shown.stdout for words in ("resistivity", "'B (T)'", "2 to 300 K at 14 T"))
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert len(jaxlma.plot.data(read(path)).lines) == 2
    plt.close("all")


def test_show_takes_options_for_each_file(cli):
    files = FILES / "field_ignored.csv", FILES / "wrong_temperature.csv"
    options = "--columns auto --columns 1,3 --where field=0 --where energy=:100 --json"
    rho, sigma = json.loads(cli("show", *files, *options.split())[1])["data"]
    assert (rho["rows"], sigma["ranges"]["temperature"]) == (30, [80, 80])
    assert sigma["rows"] == np.sum(0.1239842 * WAVENUMBER < 100)
    assert rho["sha256"] == hashlib.sha256(files[0].read_bytes()).hexdigest()
    for wrong in "--where field", "--where x.field=0", "--bridge a", "--unit furlong", "--field x":
        assert cli("show", *files, *wrong.split())[0] == 2
