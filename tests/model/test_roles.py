"""Every sentence on a covariate agrees with the numbers that the public functions give."""

import os
import re
from itertools import product

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import ndimage
from scipy.special import expit

import rastersar
from benchmarks import dates, responses
from rastersar.model.roles import role_sentences
from rastersar.model.summary import finding
from tests.conftest import STUDIES

NUMBER = r"[-+]?\d[\d,.]*(?:e[-+]\d+)?"
CLAIM = re.compile(
    rf"(?:a change of (?P<signed>{NUMBER})%? in |"
    rf"(?P<size>{NUMBER})%? (?P<side>more|less|higher|lower) )"
    rf"[\w ]*?response(?: \(95% interval (?P<low>{NUMBER}) to (?P<high>{NUMBER})\))?"
)
FITS = {
    **{form: {"form": form} for form in ("lag", "error", "durbin", "general", "auto")},
    "two-step": {"method": "two-step"},
    "rook": {"weights": "rook"},
    "no bootstrap": {"form": "durbin", "bootstrap": 0},
    "logged": {"form": "auto"},
    "count": {"family": "count"},
    "binary": {"family": "binary"},
    "stations": {},
    "panel": {"form": "durbin"},
}
SEEDS = range(int(os.environ.get("RASTERSAR_SEEDS", 6 if STUDIES else 1)))


def drawn(kind, seed):
    """Effects of either sign and of any reach, most of them near the edge of significance."""
    rng = np.random.default_rng([seed, list(FITS).index(kind)])
    if kind == "panel":
        stack = dates.panel({(1, 0): 0.4}, seed, size=20, dates=4)
        return stack.assign(
            x1=stack["x1"] + rng.exponential(5) * rng.normal(size=stack["x1"].shape)
        )
    scale = rng.choice([0, 0.03, 0.06, 0.15, 1], (2, 2)) * rng.choice([-1, 1], (2, 2))
    stencil = {(1, 0): rng.uniform(0, 0.6), (0, 1): rng.uniform(0, 0.3)}
    local = scale[1] * (rng.random() < 0.5)
    stack = rastersar.simulate(
        stencil, shape=(36, 36), coefficients=scale[0], local=local, seed=seed
    )
    if FITS[kind].get("form", "auto") == "auto" and kind not in ("two-step", "rook"):
        plume = ndimage.gaussian_filter(stack["x1"].values, rng.uniform(0.7, 4))
        stack["response"] += rng.choice([-4, -2, 0, 2, 4]) * plume
    values = stack["response"].values
    if kind == "count":
        values[:] = rng.poisson(np.exp(0.5 * values))
    elif kind == "binary":
        values[:] = rng.random(values.shape) < expit(values)
    elif kind == "logged":
        return rastersar.load(
            {
                "response": stack["response"].assign_attrs(rastersar_transform="log"),
                "x1": stack["x1"],
                "x2": stack["x2"],
            }
        )
    return responses.as_stations(stack, 200, rng) if kind == "stations" else stack


def value(text):
    return float(text.replace(",", "").rstrip("."))


def claims(sentence):
    """Each amount as (estimate, low, high) with their signs, and whether it names a side."""
    for match in CLAIM.finditer(sentence):
        sign = -1 if match["side"] in ("less", "lower") else 1
        ends = sorted(sign * value(match[end]) for end in ("low", "high") if match[end])
        yield [sign * value(match["size"] or match["signed"]), *ends], bool(match["side"])


def figures(model, name):
    """(estimate, low, high) of each effect in the tables."""
    row, footprint = rastersar.effects(model).loc[name], rastersar.footprint(model, name)
    found = {
        k: row[[k, f"{k}_low", f"{k}_high"]].to_numpy(float)
        for k in ("direct", "indirect", "total")
    }
    if model.form == "auto":
        within = footprint[["within", "within_low", "within_high"]].to_dataarray()
        found["cell"] = within.isel(distance=0).values
        found["nearby"] = within.sel(distance=3, method="nearest").values
    return found, footprint.attrs


def is_clear(figure):
    return bool(figure[1] > 0 or figure[2] < 0)


def check(model, name, sentence, in_per_cent):
    found, attrs = figures(model, name)
    said = list(claims(sentence))
    assert len(said) == len(re.findall(r"goes with|and with|it is (?:a |\d)", sentence))
    for numbers, names_a_side in said:
        step = value(re.search(f"a rise of ({NUMBER})", sentence)[1])
        scaled = [100 * np.expm1(step * f) if in_per_cent else step * f for f in found.values()]
        same = [f for f in scaled if np.allclose(f[: len(numbers)], numbers, 6e-3, 1e-12)]
        assert same, (numbers, found)
        if len(numbers) > 1:
            assert names_a_side in map(is_clear, same)

    verdicts = {
        "spreads": sentence.startswith(f"{name} spreads"),
        "undecided": "undecided" in sentence,
        "local": sentence.startswith((f"{name} acts locally", f"{name} has no clear effect:")),
    }
    assert [verdict for verdict, is_said in verdicts.items() if is_said] == [attrs["verdict"]]
    title = rastersar.plot_footprint(model, name, Figure().add_subplot()).get_title()
    for words in ("no clear effect", "acts locally", f"{name} spreads"):
        assert (words in title) == (words in sentence.replace(f"Whether {name}", ""))

    if model.diagnostics.get("lag_test_p", 1) < 0.01:
        assert (said, attrs["verdict"]) == ([], "undecided")
        return "rejected"
    has_intervals, p_value = not np.isnan(found["total"][1]), model.coefficients.p_value[name]
    anything_clear = any(map(is_clear, found.values()))
    if "no clear effect" in sentence:
        assert not anything_clear
        assert not p_value < 0.05
    elif has_intervals and anything_clear:
        assert any(names_a_side for _, names_a_side in said) or attrs["verdict"] == "spreads"
    if has_intervals and attrs["verdict"] == "spreads":
        assert is_clear(found["indirect"]) != ("spillover includes 0" in sentence)
    if half := re.search(rf"Half of the spillover stays within ({NUMBER}) (k?m)", sentence):
        km = value(half[1]) / (1000 if half[2] == "m" else 1)
        assert km == pytest.approx(attrs["half_distance"], rel=0.05)
    if bearing := re.search(r", (\d+) degrees", sentence):
        assert int(bearing[1]) == round(attrs["bearing"]) % 360
    return attrs["verdict"]


@pytest.mark.parametrize(("kind", "seed"), list(product(FITS, SEEDS)))
def test_sign_significance_and_verdict_are_those_of_the_tables(kind, seed):
    options = {"radius": 1, "bootstrap": 40, "seed": seed} | FITS[kind]
    model = rastersar.fit(drawn(kind, seed), "response", **options)
    summary = " ".join(model.summary().split())
    for name, sentence in zip(model.covariates, role_sentences(model), strict=True):
        assert sentence in summary
        check(model, name, sentence, kind in ("logged", "count", "binary"))
    if most := re.search(r"(\w+) counts most: more of it goes with (\w+)", finding(model)):
        total = rastersar.effects(model).loc[most[1]]
        assert (total.total > 0) == (most[2] == "higher")
        assert not total.total_low <= 0 <= total.total_high


def test_the_check_finds_a_wrong_sign_a_wrong_significance_and_a_wrong_verdict():
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(40, 40), coefficients=[0], local=[-1])
    model = rastersar.fit(stack, "response", form="error", radius=1, bootstrap=40)
    [sentence] = role_sentences(model)
    assert check(model, "x1", sentence, False) == "local"
    for right, wrong in (
        ("less", "more"),
        ("acts locally, as the error form assumes", "has no clear effect"),
        ("acts locally", "spreads"),
    ):
        with pytest.raises(AssertionError):
            check(model, "x1", sentence.replace(right, wrong), False)
