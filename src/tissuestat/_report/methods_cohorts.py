"""The sentences of the methods that say how subjects were compared."""

from collections.abc import Callable

from .analysis import Analysis
from .papers import cite
from .words import count


def _covariates(analysis: Analysis) -> str:
    names = [f"“{name}”" for name in analysis.params.get("covariates", ())]
    return f", adjusted for {', '.join(names)}" if names else ""


def _subjects(analysis: Analysis) -> str:
    table = analysis.result["table"]
    sizes = table.loc[table["pvalue"].notna(), "n_subjects"]
    if sizes.nunique() > 1:
        return f"{sizes.min():,} to {sizes.max():,} {analysis.subject}s a test"
    return count(max(sizes, default=0), analysis.subject)


def _entry(analysis: Analysis) -> str:
    least = analysis.params["min_cells"]
    rule = f", in the images with at least {count(least, 'cell')} of each type" if least else ""
    return f"The {analysis.value_name} was analysed{rule}."


def _values(analysis: Analysis) -> str:
    """Say how `compare` came to one value for each subject."""
    value = f"squared {analysis.value_name}" if analysis.is_squared else analysis.value_name
    averaged = f", averaged over {analysis.distances}" if len(analysis.radii) > 1 else ""
    weight = "by the square root of their number of cell pairs"
    if analysis.measure.is_abundance:
        weight = "by their area" if analysis.value == "observed" else "by their number of cells"
    elif not len(analysis.result["abundance"]):
        weight = "equally"
    pooled = ", and averaged within each subject" if analysis.subject == "subject" else ""
    return f"An image's value was the {value}{averaged}. Images were weighted {weight}{pooled}."


def _compare(analysis: Analysis) -> list[str]:
    params, checks = analysis.params, "a test of normal scores adjusted for the log numbers of cells"
    if "group_key" in params:
        model = "a log link and quasi-Poisson variance" if params["effect"] == "fold change" else "an identity link"
        test = (
            f"Each level of “{params['group_key']}” was compared with “{params['reference']}”"
            f"{' within subjects' if params['paired'] else ''} ({_subjects(analysis)}) by weighted regression with "
            f"{model}{_covariates(analysis)}, with bias-reduced sandwich standard errors and Satterthwaite's degrees "
            "of freedom."
        )
        if params["paired"]:
            test += " Intervals and p-values were widened for the skewness of the estimate."
    else:
        model = "Cox" if "event_key" in params else "linear"
        test = (
            f"The normal scores of the values were related to “{params['outcome_key']}” ({_subjects(analysis)}) by "
            f"{model} regression{_covariates(analysis)}."
        )
        if "event_key" in params:
            test += " P-values and intervals came from a t test of the scores against the martingale residuals."
        checks += " and in a test of weighted means"
    sentences = [_values(analysis), test]
    if analysis.result["table"]["pvalue_beyond_abundance"].notna().any():
        sentences.append(
            f"A finding was said to go beyond abundance if it also held, in the same direction, in {checks}; the "
            "largest p-value was taken."
        )
    return sentences


def _fanova(analysis: Analysis) -> list[str]:
    params = analysis.params
    source = (
        "the asymptotic law" if is_asymptotic(analysis) else f"{count(params['n_perms'], 'permutation')} of subjects"
    )
    test = (
        f"The {params['test']} of the curves were compared between the levels of “{params['group_key']}” "
        f"({_subjects(analysis)}; aggregation: {params['aggregation']}) by {params['method']} functional ANOVA"
        f"{cite('fanova', params['method'])}{_covariates(analysis)}, with p-values from {source}."
    )
    return [_entry(analysis), test]


def is_asymptotic(analysis: Analysis) -> bool:
    """Tell whether the p-values of `fanova` or `association` come without permutations."""
    params = analysis.params
    always_permuted = analysis.tool == "fanova" and (params["method"] != "univariate" or len(params["covariates"]) > 0)
    return not (always_permuted or params.get("permute"))


def _association(analysis: Analysis) -> list[str]:
    params = analysis.params
    model = "Cox" if params["model"] == "cox" else params["model"]
    permuted = ""
    if not is_asymptotic(analysis):
        permuted = f", which was referred to {count(params['n_perms'], 'permutation')}"
    test = (
        f"The curves ({_subjects(analysis)}; aggregation: {params['aggregation']}) were related to "
        f"“{params['outcome_key']}” by {model} regression at each radius{_covariates(analysis)}. The Wald tests were "
        f"joined by the Cauchy combination{cite('association')}{permuted}."
    )
    return [_entry(analysis), test]


def _mixed_model(analysis: Analysis) -> list[str]:
    test = (
        f"Each image's mean over the radii was compared between the levels of “{analysis.params['group_key']}” "
        f"({_subjects(analysis)}) in a linear mixed model with a random intercept for each subject"
        f"{_covariates(analysis)}."
    )
    return [_entry(analysis), test]


def _aggregate(analysis: Analysis) -> list[str]:
    method = analysis.params["method"]
    return [_entry(analysis), f"A subject's images were averaged by the method “{method}”{cite('aggregate')}."]


def _count_model(analysis: Analysis) -> list[str]:
    model = (
        "The number of cells of each type was modelled by Poisson generalised estimating equations, with "
        f"{analysis.params['correlation']} working correlation within subjects and the log area as offset"
        f"{cite('count_model')}{_covariates(analysis)}."
    )
    if not len(analysis.result.get("by_type", ())):
        return [model]
    return [model, "The covariates were also tested in a Poisson regression for each type, with sandwich errors."]


COHORT_METHODS: dict[str, Callable[[Analysis], list[str]]] = {
    "compare": _compare,
    "fanova": _fanova,
    "association": _association,
    "mixed_model": _mixed_model,
    "count_model": _count_model,
    "aggregate": _aggregate,
}
