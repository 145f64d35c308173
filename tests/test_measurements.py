from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxlma.files.measurements import read_measurement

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
    data = read_measurement(save(content))
    assert_array_equal([data.x, data.y], [X, Y])


@pytest.mark.parametrize("blank", ["", "NaN", "-nan", "N/A", "#N/A", "--"])
def test_rows_that_were_not_measured_are_counted(save, blank):
    data = read_measurement(save(f"x,y\n-2,{blank}\n" + table("{},{}") + f"{blank},1\n"))
    assert_array_equal([data.x, data.y], [X, Y])
    assert "2 of 6 rows" in data.notes[0]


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
        read_measurement(save(content))


@pytest.mark.parametrize(
    ("header", "kelvin"),
    [
        ("Temperature 1>Temperature 1 (K)\t4.2E+0\t", 4.2),
        ("Temperature 1>Temperature 1 (K)\t350E-3\t\nTemperature 2>Temperature 2 (K)\t0E+0", 0.35),
        ("Ext. VI 1>Magnet temperature (K)\t4.4\t\nExt. VI 1>STM temperature (K)\t1,2\t", 1.2),
        ("# T = 350 mK", 0.35),
        ("# Sample 3, temperature [mK]: 350", 0.35),
        ("Temperature,4.2,K", 4.2),
        ("Magnet>Field (T)\t3\t\nSettling time (s)\t2E-3\t", None),
    ],
)
def test_the_temperature_in_a_header(save, header, kelvin):
    data = read_measurement(save(nanonis(["*LIX 1 omega (A)"], header)))
    assert data.temperature == pytest.approx(kelvin)


def test_sensors_that_disagree_ask_and_a_logged_temperature_counts(save):
    header = "Temperature 1>Temperature 1 (K)\t4.2\t\nTemperature 2>Temperature 2 (K)\t77\t"
    with pytest.raises(ValueError, match="--temperature"):
        _ = read_measurement(save(nanonis(["*LIX 1 omega (A)"], header))).temperature
    assert read_measurement(save(nanonis(["*LIX (A)", "Temperature 1 (K)"]))).temperature == 0.7


def test_the_header_of_a_measurement(save):
    head = "#Temperature:\t350 mK\n#Bias (mV) \t Current (nA) \t dI/dV (a.u.)\n"
    data = read_measurement(save(head + table("{0} {0} {1}")))
    assert (data.unit, data.is_conductance, data.sigma) == ("meV", True, None)
    assert_allclose(data.temperature, 0.35)
    assert_allclose(data.y, Y, atol=1e-12)
    assert_array_equal(read_measurement(save("p,T_K,error\n0,1,0.1\n1,2,0.2\n")).sigma, [0.1, 0.2])
    assert read_measurement(save("dI/dV,Bias (m V)\n0,1\n1,2\n")).unit == "meV"
    assert read_measurement(save("Bias,dI/dV\nuV,nS\n0,1\n1,2\n")).unit == "µeV"
    with pytest.raises(ValueError, match="--columns"):
        read_measurement(save("Bias (mV),Current (nA),dI/dV\n0,1,\n1,2,\n"))
    with pytest.raises(ValueError, match="--columns"):
        read_measurement(save(table("{0} {1} {1}")))


def test_a_ppms_file_with_its_empty_cells():
    data = read_measurement(FAULTS / "ppms.dat", ["Temperature", "Bridge 1 Resistivity"])
    assert_array_equal(np.array([data.x, data.y])[:, [0, -1]], [[300, 2], [1.1297223, 99.999979]])
    assert (data.x.size, data.notes) == (60, ())
