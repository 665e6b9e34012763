"""Fit a frontier to example data, by maximum likelihood and robustly."""

import argparse
import warnings
from collections.abc import Sequence

from sfmdpd import (
    BoundaryWarning,
    PanelFrontier,
    StochasticFrontier,
    datasets,
    fit_path,
    select_alpha,
)
from sfmdpd._command import run
from sfmdpd.models.base import FrontierModel

_USUAL_ALPHA = 0.3  # the models' default
_ROWS_SHOWN = 10  # They leave the summary on the screen.
_RICE = "log(goutput) ~ log(size) + log(seed) + log(urea) + log(totlabor)"
_EXAMPLES = {
    "firms": (datasets.make_firms, "log(Y/L) ~ log(K/L)"),
    "rice": (datasets.load_rice_farms, _RICE),
    "panel": (datasets.load_rice_farms, _RICE + " + C(season)"),
    "electricity": (
        datasets.load_electricity,
        "log(cost/fuel) ~ log(output) + I(log(output)**2) + log(labor/fuel)"
        " + log(capital/fuel)",
    ),
}


def _report(model: FrontierModel, alpha: float | None, unit: str) -> None:
    selection = select_alpha(model) if alpha is None else None
    if selection is not None:
        # If the data choose maximum likelihood, still show what a robust fit says.
        alpha = selection.alpha or _USUAL_ALPHA
    assert alpha is not None
    path = fit_path(model, [0, _USUAL_ALPHA, alpha])
    for part in (path, selection, path[alpha].summary()):
        if part is not None:
            print(part, end="\n\n")
    flagged = path[alpha].outliers().sort_values("pvalue")
    if flagged.empty:
        print(f"No {unit} is flagged at alpha {alpha:g}.")
        return
    print(
        f"{unit.title()}s flagged at alpha {alpha:g}: {len(flagged)}, least likely first."
    )
    print(flagged.head(_ROWS_SHOWN).to_string(float_format="{:.3g}".format))
    if len(flagged) > _ROWS_SHOWN:
        print("and", ", ".join(map(str, flagged.index[_ROWS_SHOWN:])))


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(prog="python -m sfmdpd", description=__doc__)
    parser.add_argument("example", nargs="?", default="firms", choices=_EXAMPLES)
    parser.add_argument("--alpha", type=float, help="by default chosen from the data")
    options = parser.parse_args(argv)
    if options.alpha is not None and not 0 <= options.alpha <= 2:
        parser.error("--alpha must be from 0 to 2")
    load, formula = _EXAMPLES[options.example]
    try:
        data = load()  # type: ignore[operator]
    except ImportError as error:
        raise SystemExit(str(error)) from None
    print(f"{data.attrs['source']}\n{formula}\n")
    with warnings.catch_warnings():
        # The tables name any boundary.
        warnings.simplefilter("ignore", BoundaryWarning)
        if options.example == "panel":
            panel = PanelFrontier.from_formula(formula, data, groups="id", time="season")
            _report(panel, options.alpha, "firm")
        else:
            cost = options.example == "electricity"
            model = StochasticFrontier.from_formula(formula, data, cost=cost)
            _report(model, options.alpha, "row")


if __name__ == "__main__":
    run(main)
