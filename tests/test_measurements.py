from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxlma import read
from jaxlma.measured.scales import read_scales

FAULTS = Path(__file__).parent / "data" / "faults"
X, Y = [-1.5, -0.5, 0.5, 1.5], [2.25, 3.5, 4.75, 6.0]


def table(form, remarks=("ok",) * 4):
    return "".join(form.format(*row) + "\n" for row in zip(X, Y, remarks, strict=True))


def nanonis(names, header=""):
    """The signal stands in the channel that is marked with a star."""
    cells = ["{0}"] + ["{1}" if "*" in name else "7E-1" for name in names]
    head = "\t".join(["Bias calc (V)", *names]).replace("*", "")
    return f"Experiment\tbias spectroscopy\t\nOrder\t6\t\n{header}\n[DATA]\n{head}\n" + table(
        "\t".join(cells)
    )


@pytest.mark.parametrize(
    "content",
    [
        "bias,dI/dV,note\n" + table("{},{},{}", ["", "tip changed; again", '"#3, bad"', "2"]),
        "bias,dI/dV,note\n" + table("{},{},{}", ['"two\nlines"', '"stray', "ok", 'marks"']),
        "```text\n\x1b[1mbias\x1b[0m,dI/dV\n" + table("{},{}") + "```\n",
        "note;bias;dI/dV\n" + table("{2};{0};{1}").replace(".", ","),
        "time,bias,dI/dV\n" + table("2026-01-02 10:00:00,{},{}"),
        "bias dI/dV note\n" + table("{} {} {}", ["", "ok", "run 3 of 5", "ok"]),
        "bias\tZ\tdI/dV\n" + table("{0}\t{2}\t{1}", ["1", "", "NaN", "#DIV/0!"]),
        "bias\tZ\tdI/dV\n" + table("{}\t\t{}"),
        "bias\t\tdI/dV\n" + table("{}\t\t{}"),
        "bias,Z,dI/dV\n" + table("{0},{2},{1}", ["1,5".join('""'), "inf", "-", "1e999"]),
        "  bias     Z dI/dV\n" + table("{0:6.2f}{2:>6}{1:6.2f}", ["1.00", "", "2.00", "3.00"]),
        "[Header]\nINFO, 1, 2\n[Data]\nComment,bias,Z,dI/dV,Y\n" + table(",{},,{},"),
        nanonis(["Current (A)", "Bias (V)", "*LI Demod 1 X (A)", "LI Demod 2 X (A)"]),
        nanonis(["LIY 1 omega (A)", "LIX 1 omega [bwd] (A)", "*LIX 1 omega (A)"]),
        nanonis(["LI Demod 1 X [00001] (A)", "*LI Demod 1 X [AVG] (A)"]),
        nanonis(["*Input 3 (A)", "Input 3 [bwd] (A)", "Input 3 (A) [filt]"]),
    ],
)
def test_only_the_columns_in_use_are_judged(save, content):
    data = read(save(content))
    assert_allclose([data.along("energy")[0], data.value], [X, Y], rtol=1e-14)


@pytest.mark.parametrize("blank", ["", "NaN", "-nan", "N/A", "#N/A", "--"])
def test_rows_that_were_not_measured_are_counted(save, blank):
    data = read(save(f"x,y\n-2,{blank}\n" + table("{},{}") + f"{blank},1\n"))
    assert_allclose([data.along("energy")[0], data.value], [X, Y], rtol=1e-14)
    assert data.source.dropped == {"not measured": 2}
    assert "2 of 6 rows" in " ".join(data.notes)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("x,y\n" + table("{},{}") + "2,broken\n", "line 6.*'broken'"),
        ("x,y\n" + table("{},{}") + "2,inf\n", "line 6.*'inf'"),
        ("bias Z dI/dV\n0 1 2\n1 2\n2 1 3\n", "line 3.*2 columns"),  # which cell is missing?
        ("x,y\n" + table("{},{}") + "2,3,5\n", "line 6.*3 columns"),
        ("x,y\n0,NaN\n1,NaN\n", "no row has a value"),
    ],
)
def test_a_fault_in_a_column_in_use_is_refused(save, content, reason):
    with pytest.raises(ValueError, match=reason):
        read(save(content))


@pytest.mark.parametrize(
    ("header", "kelvin"),
    [
        ("Temperature 1>Temperature 1 (K)\t4.2E+0\t", 4.2),
        ("Temperature 1>Temperature 1 (K)\t350E-3\t\nTemperature 2>Temperature 2 (K)\t0E+0", 0.35),
        ("Ext. VI 1>Magnet temperature (K)\t4.4\t\nExt. VI 1>STM temperature (K)\t1,2\t", 1.2),
        ("# T = 350 mK", 0.35),
        ("# Sample 3, temperature [mK]: 350", 0.35),
        ("Temperature,4.2,K", 4.2),
        ("Ext. VI 1>Microscope temperature (K)\t1.2\t\nExt. VI 1>Dewar temperature (K)\t4.3", 1.2),
        ("# Scanner temperature: 301.2 K\n# Cryostat temperature: 10 K", 10),
        ("# Scanner temperature: 301.2 K", None),
        ("# Annealing temperature 900 K, T = 5 K", 5),
        ("# T = -263.15 °C", 10),
        ("Magnet>Field (T)\t3\t\nSettling time (s)\t2E-3\t", None),
    ],
)
def test_the_temperature_in_a_header(save, header, kelvin):
    data = read(save(nanonis(["*LIX 1 omega (A)"], header)))
    assert data.temperature == pytest.approx(kelvin and [kelvin] * 4)


def test_sensors_that_disagree_ask_and_a_logged_temperature_counts(save):
    header = "Temperature 1>Temperature 1 (K)\t4.2\t\nTemperature 2>Temperature 2 (K)\t77\t"
    with pytest.raises(ValueError, match="--temperature"):
        read(path := save(nanonis(["*LIX 1 omega (A)"], header)))
    assert_array_equal(read(path, temperature=5).temperature, 5)
    for name in "Temperature 1 (K)", "Ext. VI 1>Microscope temperature (K)":
        assert_array_equal(read(save(nanonis(["*LIX (A)", name]))).temperature, 0.7)


def test_the_header_of_a_measurement(save):
    head = "#Temperature:\t350 mK\n#Bias (mV) \t Current (nA) \t dI/dV (a.u.)\n"
    data = read(save(head + table("{0} {0} {1}")))
    assert (data.energy_unit, data.source.quantity, data.uncertainty) == (
        "meV",
        "conductance",
        None,
    )
    assert_allclose(data.temperature, 0.35)
    assert_allclose(data.value, Y, atol=1e-12)
    assert_array_equal(
        read_scales(save("p,T_K,error\n0,1,0.1\n1,2,0.2\n"), None, None).sigma, [0.1, 0.2]
    )
    assert read(save("dI/dV,Bias (m V)\n0,1\n1,2\n")).energy_unit == "meV"
    assert read(save("Bias,dI/dV\nuV,nS\n0,1\n1,2\n")).energy_unit == "µeV"
    with pytest.raises(ValueError, match="--columns"):
        read(save("Bias (mV),Current (nA),dI/dV\n0,1,\n1,2,\n"))
    with pytest.raises(ValueError, match="--columns"):
        read(save(table("{0} {1} {1}")))


def test_a_ppms_file_with_its_empty_cells():
    data = read(FAULTS / "ppms.dat", columns=["Temperature", "Bridge 1 Resistivity"])
    assert_array_equal(
        np.array([data.temperature, data.value])[:, [0, -1]], [[300, 2], [1.1297223, 99.999979]]
    )
    assert (len(data), data.notes) == (60, ())
