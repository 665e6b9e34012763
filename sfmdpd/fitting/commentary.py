"""What a family has to say of its fits, in the summary and in warnings. All is optional."""

from __future__ import annotations

from typing import Generic, TypeAlias, TypeVar

from sfmdpd.estimation.evaluation import Evaluation

Spec = TypeVar("Spec")
Rows: TypeAlias = dict[str, str]


class Commentary(Generic[Spec]):
    """The words on one `Specification`. A `point` is the model at its estimate."""

    title = "Stochastic Frontier"
    tests_inefficiency = True  # whether the summary points to that test

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    # The summary

    def overview(self) -> tuple[Rows, Rows]:
        """Return the header's further rows: on the model, and on the sample."""
        return {}, {}

    def notes(self) -> list[str]:
        """Return what is said of the model, with or without its data."""
        return []

    def findings(self, point: Evaluation) -> list[str]:
        """Return what is said of the rows."""
        return []

    def interval_doubts(self, point: Evaluation) -> list[str]:
        """Return why the intervals of efficiency are too narrow, if the rows show it."""
        return []

    # A level of efficiency that the data do not fix

    @property
    def may_lack_level(self) -> bool:
        """Whether the level can be arbitrary, and so is worth checking."""
        return False

    def level_doubt(self, point: Evaluation) -> str | None:
        """Return why the level is arbitrary, if the model shows it."""
        return None

    def level_advice(self) -> str:
        """Say what stands when the level is arbitrary, and what to fit."""
        return (
            "The slopes stand, but the mean efficiency is arbitrary. Try a simpler model."
        )

    def absorbed_terms(self) -> list[str]:
        """Return the frontier's terms that a U of arbitrary level can imitate."""
        return []

    def identification_doubt(self) -> str | None:
        """Return why the data may not tell the model's parts apart, if it shows in them."""
        return None

    # A model that does not describe the data

    def misfit_cures(self) -> list[str]:
        """Return what may give more of the observations back their weight."""
        return ["a smaller alpha"]

    def heavy_tails_cure(self) -> str | None:
        """Return the option that gives the noise heavy tails, if it is there and is off."""
        return None
