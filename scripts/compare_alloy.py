"""The manual's table of an alloy by the LMA and by NRG. It takes about five minutes.

python scripts/compare_alloy.py
"""

import warnings

import numpy as np

import jaxlma

U, V, TEMPERATURES = 5.0, 0.2**0.5, np.array([0.03, 0.2, 0.5, 1.0, 3.0, 10.0])  # in Kondo scales
MODELS = {"Symmetric": (-2.5, 0.0), "Metal": (-2.8, -0.36)}  # the f level, and n - 1 - c


def row(name: str, c: float) -> str:
    f_level, doping = MODELS[name]
    model = {"f_level": f_level, "filling": 1 + c + doping, "concentration": c}
    ours = jaxlma.solve(U, V, **model)
    rho = jaxlma.transport(ours, ours.kondo_scale * TEMPERATURES).resistivity
    model |= {"accuracy": "coarse", "progress": False}
    ground = jaxlma.nrg.solve(U, V, **model)
    exact = jaxlma.nrg.solve(U, V, **model, temperature=ground.kondo_scale * TEMPERATURES)
    ratios = (f"{ratio:.2f}" for ratio in rho / exact.resistivity)
    return " | ".join([name, f"{c:g}", f"{ground.Z / ours.Z:.1f}", *ratios])


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "at T = ")
    columns = ["Model", "$c$", "NRG's $Z$ over the LMA's", *(f"$t$ = {t:g}" for t in TEMPERATURES)]
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for name in MODELS:
        for c in 0.5, 0.9:
            print(f"| {row(name, c)} |", flush=True)
