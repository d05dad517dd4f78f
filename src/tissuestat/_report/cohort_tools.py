"""The sections for the papers' cohort tests: `fanova`, `association`, `mixed_model` and `count_model`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from markupsafe import Markup

from . import cohort
from .analysis import Analysis, Pair, in_region, records
from .methods_cohorts import is_asymptotic
from .model import Entry, Plot, Row, Scale, Section, Series, without_mirrors
from .words import LEVEL, adjusted_p, count, number, quoted, say

_EVIDENCE = Scale("evidence", "Adjusted p", "no evidence", "strong evidence")
_NO_DIRECTION = Markup("This test asks about the whole curve, and gives neither a direction nor a size; see the plots.")
_NOT_BEYOND = Markup(
    "This test does not tell arrangement from abundance: a difference in the number of cells alone can give a "
    "finding. <code>tl.compare</code> tells them apart."
)
_APPROXIMATE = Markup("Its p-values are approximations that can be too small; <code>permute=True</code> avoids them.")


def _cautions(analysis: Analysis, approximate: bool = False) -> list[Markup]:
    own = [] if analysis.measure.is_abundance else [_NOT_BEYOND]
    return [*own, *([_APPROXIMATE] if approximate else []), *cohort.cautions(analysis)]


def _row(
    analysis: Analysis,
    pair: Pair,
    record: Mapping[str, Any],
    topic: Markup,
    claim: Markup,
    size: str = "",
    **fields: Any,
) -> Row:
    """Make a row from what the p-value allows to be claimed. `fields` override those of a test without an effect."""
    facts = [size, adjusted_p(record["pvalue_adj"])]
    if "n_subjects" in record:
        facts.append(count(record["n_subjects"], analysis.subject))
    text = in_region(pair, say("{} ({})", claim, "; ".join(filter(None, facts))))
    if math.isnan(record["pvalue"]):
        text = cohort.untested(pair, topic)
    entries = fields.pop("entries", {}) | cohort.pvalues_of(record) | cohort.counts_of(analysis, record)
    fields = {"term": "", "effect": record["pvalue_adj"]} | fields
    rank = (record["pvalue_adj"], record["pvalue"])
    return Row(pair, sentence=text, entries=entries, rank=rank, found=_is_found(record), **fields)


def _is_found(record: Mapping[str, Any]) -> bool:
    return bool(record["pvalue_adj"] <= LEVEL)


def _whole_curve_rows(analysis: Analysis, found: str, not_found: str, against: Markup) -> list[Row]:
    rows = []
    for pair, record in records(analysis.result["table"]):
        topic = analysis.clause(pair, 0)
        rows.append(_row(analysis, pair, record, topic, say(found if _is_found(record) else not_found, topic, against)))
    return without_mirrors(analysis, rows)


def fanova_section(analysis: Analysis) -> Section:
    params, curves = analysis.params, cohort.ByPair(analysis.result["by_group"])
    of_spread = params["test"] == "variances"
    claims = "{} differs between the groups of {}", "{} shows no clear difference between the groups of {}"
    if of_spread:
        claims = "{} is more variable in some groups of {}", "{} is not clearly more variable in any group of {}"
    rows = _whole_curve_rows(analysis, *claims, quoted(params["group_key"]))

    def plots(pair: Pair) -> list[Plot]:
        own = curves[pair]
        if "r" not in own:
            return []
        label = f"{'Deviation' if of_spread else 'Mean'} of the {analysis.value_name}"
        caption = "Each group's curve."
        if "lower" in own:
            caption += " A group that leaves the band of its colour differs from the others there."
        series = cohort.group_curves(own, "observed", "lower", "upper")
        return [
            Plot("Curves", caption, analysis.distance_label, label, series, 0 if of_spread else analysis.null_value)
        ]

    title = say("Functional ANOVA by {}{}", quoted(params["group_key"]), cohort.adjusted_for(analysis))
    headline, cautions = cohort.headline(rows, "difference"), _cautions(analysis, is_asymptotic(analysis))
    return Section(analysis, title, headline, rows, _EVIDENCE, plots, _NO_DIRECTION, cautions)


def association_section(analysis: Analysis) -> Section:
    params, curves = analysis.params, cohort.ByPair(analysis.result["by_radius"])
    outcome = say("survival ({})" if params["model"] == "cox" else "{}", quoted(params["outcome_key"]))
    rows = _whole_curve_rows(analysis, "{} is linked with {}", "{} shows no clear link with {}", outcome)
    rises = {
        "cox": "an earlier event",
        "logistic": f"higher odds of “{params.get('level', params['outcome_key'])}”",
        "linear": f"a higher “{params['outcome_key']}”",
    }[params["model"]]

    def plots(pair: Pair) -> list[Plot]:
        own = curves[pair]
        if "r" not in own:
            return []
        caption = f"Above 0, a higher {analysis.value_name} ({analysis.wording(pair).high}) goes with {rises}."
        series = Series(
            "effect size", "line", own["r"], own["effect_size"], own.get("effect_lower"), own.get("effect_upper")
        )
        return [Plot("Effect by distance", caption, analysis.distance_label, "Robust effect size index", [series], 0)]

    title = say("Association with {}{}", outcome, cohort.adjusted_for(analysis))
    cautions = _cautions(analysis, is_asymptotic(analysis))
    return Section(analysis, title, cohort.headline(rows, "link"), rows, _EVIDENCE, plots, _NO_DIRECTION, cautions)


def mixed_model_section(analysis: Analysis) -> Section:
    key, reference = analysis.params["group_key"], analysis.params["reference"]
    rows = []
    for pair, record in records(analysis.result["table"]):
        if not record["term"].startswith(f"{key}["):
            continue
        group, coef = record["term"][len(key) + 1 : -1], record["coef"]
        side = int(np.sign(coef)) if _is_found(record) else 0
        template = "{} in {k} {} than in {k} {}" if side else "{} shows no clear difference between {k} {} and {k} {}"
        claim = say(template, analysis.clause(pair, side), quoted(group), quoted(reference), k=key)
        size = f"difference in the {analysis.value_name} {number(coef)}, standard error {number(record['se'])}"
        entries = {"Difference": Entry.of_number(coef), "Standard error": Entry.of_number(record["se"])}
        fields = {"term": f"{group} vs {reference}", "effect": coef, "side": side, "entries": entries}
        rows.append(_row(analysis, pair, record, analysis.clause(pair, 0), claim, size, **fields))
    rows, wording = without_mirrors(analysis, rows), analysis.measure.cross
    scale = Scale(
        "difference", "Difference", *(f"{word} than in “{reference}”" for word in (wording.low, wording.high))
    )
    title = say("Mixed model by {}{}", quoted(key), cohort.adjusted_for(analysis))
    headline, reading = cohort.headline(rows, "difference"), Markup("Each image's curve was averaged over distance.")
    return Section(analysis, title, headline, rows, scale, lambda pair: [], reading, _cautions(analysis))


def count_model_section(analysis: Analysis) -> Section | None:
    """Describe the tests of single types. A model without covariates has none, nor do older results."""
    if not len(analysis.result.get("by_type", ())):
        return None
    rows = []
    for pair, record in records(analysis.result["by_type"]):
        ratio, topic = float(np.exp(record["coef"])), analysis.clause(pair, 0)
        side = int(np.sign(record["coef"])) if _is_found(record) else 0
        verb = {1: "is higher with", -1: "is lower with", 0: "shows no clear link with"}[side]
        claim, size = say("{} {} {}", topic, verb, quoted(record["term"])), f"rate ratio {number(ratio, threshold=1)}"
        fields = {"term": record["term"], "effect": ratio, "side": side}
        rows.append(
            _row(
                analysis, pair, record, topic, claim, size, entries={"Rate ratio": Entry.of_number(ratio, 1)}, **fields
            )
        )
    reading = Markup(
        "A rate ratio is the factor by which the density changes: for a level in brackets, against the reference "
        "level; for a number, with each unit of it."
    )
    scale, headline = Scale("ratio", "Rate ratio", "sparser", "denser"), cohort.headline(rows, "link")
    title = Markup("Numbers of cells and the clinical data")
    return Section(analysis, title, headline, rows, scale, lambda pair: [], reading, cohort.cautions(analysis))


SECTIONS: dict[str, Callable[[Analysis], Section | None]] = {
    "fanova": fanova_section,
    "association": association_section,
    "mixed_model": mixed_model_section,
    "count_model": count_model_section,
}
