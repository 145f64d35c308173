"""The levels of the theory: which host feeds which line of the diagrams, and which diagrams."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal, get_args

from jax import Array

from ...numerics.line import Line
from ...numerics.mirrored import Mirrored

Host = Literal["mean-field", "self-consistent"]


@dataclass(frozen=True)
class Lines:
    """What the diagrams of one spin σ are made of. The functions of a `Level` are given this.

    Energies are in the solver's unit, which is twice the root-mean-square energy of the band: t*
    on the Bethe lattice. A function of frequency has the arithmetic of a complex number, with
    real constants. `f.mirror` is z ↦ f(-z). ∫ means ∫dw/(2πi) up the imaginary axis.

    Attributes:
        U: The interaction.
        x: Half the splitting of the levels.
        stability: δ = 1 - U·Π⁰(0). Use it as it is, since a subtraction would lose its digits.
        static: Π⁰(0).
        change: Π⁰(z) - Π⁰(0), for the bubble whose spin flips σ emits.
        same: 𝒢σ, in the host of the level's `propagator`.
        other: The same for the opposite spin.
        spin_flips: The Π that σ emits. It is None while Π itself is being made.
    """

    U: Array
    x: Array
    stability: Array
    static: Array
    change: Mirrored
    same: Mirrored
    other: Mirrored
    spin_flips: Any
    _line: Line

    @property
    def z(self) -> Mirrored:
        """The frequency."""
        return self._line.z

    def bubble(self, f: Mirrored, g: Mirrored) -> Mirrored:
        """-∫ f(w)·g(w + z). Both must fall off as 1/z, or faster."""
        line = self._line
        f, g = f.whole, g.whole
        return -(line.convolution(line.in_time(f), line.in_time(g)) + line.integral(f * g))


Terms = Sequence[tuple[Mirrored, Mirrored]]


@dataclass(frozen=True)
class Level:
    """A level of the theory of your own, to pass as `level`. See [the guide](experiments.md).

    With no arguments it is "1-loop". Its results have derivatives and spectra, under `jit` and
    `vmap` too. The rule that chooses among solutions stays the same.

    Attributes:
        name: For tables and plots.
        bubble: The host of both lines in Π⁰: "mean-field" or "self-consistent".
        propagator: The host of the 𝒢 in the self-energy.
        spin_flips: A function from `Lines` to Π(z), in place of the ladder Π⁰/(1 - U·Π⁰).
        self_energy: A function from `Lines` to a list of pairs (f, g). Then Σσ(z) is the sum of
            U² ∫ f(w)·g(w + z) over them. The LMA has the one pair `(spin_flips, other)`.
    """

    name: str = "custom"
    bubble: Host = "mean-field"
    propagator: Host = "mean-field"
    spin_flips: Callable[[Lines], Mirrored] | None = None
    self_energy: Callable[[Lines], Terms] | None = None

    dynamics: ClassVar[str] = "ladder"
    impurity: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.isprintable():
            raise ValueError("the name of a level must be one line of text")
        if type(self) is Level and self.name in LEVELS:
            raise ValueError(f"the name {self.name!r} is that of a built-in level: choose another")
        for line in "bubble", "propagator":
            if (host := getattr(self, line)) not in get_args(Host):
                raise ValueError(f"{line} must be 'mean-field' or 'self-consistent', not {host!r}")
        for name in "spin_flips", "self_energy":
            if not ((function := getattr(self, name)) is None or callable(function)):
                raise ValueError(f"{name} must be a function of jaxlma.Lines, not {function!r}")

    def __str__(self) -> str:
        return self.name

    @property
    def iterated(self) -> bool:
        """Whether the self-energy feeds back into itself through the lattice."""
        return "self-consistent" in (self.bubble, self.propagator)

    @property
    def has_own_diagrams(self) -> bool:
        """Whether it has a function for Π or for Σ."""
        return bool(self.spin_flips or self.self_energy)


@dataclass(frozen=True)
class Variant(Level):
    """With the choices that are not a user's."""

    dynamics: Literal["static", "bubble", "ladder"] = "ladder"  # type: ignore[misc]  # for Π in Σ↑
    impurity: bool = False  # type: ignore[misc]  # the host is the free band, whatever Σ is
    digest: str = field(default="", repr=False)  # of what the user's functions compute


def varied(level: Level, **changes: Any) -> Variant:
    return Variant(**{f.name: getattr(level, f.name) for f in fields(level)} | changes)


def for_impurity(level: Level) -> Level:
    return varied(level, bubble="mean-field", propagator="mean-field", impurity=True)


LEVELS: dict[str, Level] = {
    level.name: level
    for level in (
        Variant("mean-field", dynamics="static"),
        Variant("sopt", dynamics="bubble"),  # at x = 0, where the mean-field host is that of U = 0
        Variant("1-loop"),
        Variant("lma1", propagator="self-consistent"),
        Variant("lma2", bubble="self-consistent", propagator="self-consistent"),
    )
}
