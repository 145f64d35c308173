"""The errors in the table of docs/method.md: Z at each accuracy, against "fine"."""

import numpy as np

import jaxlma

POINTS, LEVELS = 1024, ("sopt", "1-loop", "lma1", "lma2")


def main() -> None:
    draw = np.random.default_rng(0).uniform
    V2 = np.exp(draw(np.log(0.005), np.log(3), POINTS))
    U = V2 * np.exp(draw(0, np.log(220), POINTS))
    Z = {
        accuracy: np.array(
            [jaxlma.solve(U, V2**0.5, level=v, accuracy=accuracy, throw=False).Z for v in LEVELS]
        )
        for accuracy in ("coarse", "default", "fine")
    }
    for accuracy in "coarse", "default":
        print(f"{accuracy}: {np.nanmax(abs(Z[accuracy] / Z['fine'] - 1)):.1e}")


if __name__ == "__main__":
    main()
