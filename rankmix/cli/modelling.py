"""The options that choose and fit a mixture, which several commands share."""

from collections.abc import Callable
from typing import Any

import click

from rankmix.cli.options import given, k_option, models_option, seed_option

_OF_FITS = ("method", "starts", "max_iter", "burn_in", "tol", "criterion", "penalty")
_OF_POSTERIORS = ("chains", "draws", "warmup")


def _parse_penalty(
    _context: click.Context, _parameter: click.Parameter, text: str | None
) -> str | float | None:
    try:
        return text if text in (None, "auto") else float(str(text))
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor auto") from None


same_ranking_option = click.option(
    "--same-ranking",
    is_flag=True,
    help="A judge's rows are facts about one ranking, and not separate answers.",
)
_OPTIONS = [
    models_option(
        "kendall, cayley, kemeny, hamming, footrule, spearman, ulam, generalized_kendall, isr, mbt, "
        "plackett_luce, bradley_terry, davidson or maxdiff. Give several with commas, or all, to compare "
        "them. By default the one that suits the data: for rankings kendall, or plackett_luce in standings."
    ),
    k_option("1"),
    click.option(
        "--criterion", type=click.Choice(["mdl", "bic", "aic", "icl", "heldout"]), help="MDL by default."
    ),
    click.option(
        "--method", type=click.Choice(["auto", "em", "sem"]), help="Exact EM where affordable by default."
    ),
    click.option("--shared-spread", is_flag=True, help="One theta or pi for all groups."),
    click.option("--noise", is_flag=True, help="Add a group that ranks at random."),
    same_ranking_option,
    click.option(
        "--worths-by",
        metavar="FORMULA",
        help='Covariates that set the items\' worths: "item + price + item:age".',
    ),
    click.option(
        "--groups-by",
        metavar="FORMULA",
        help='Covariates that explain who is in which group: "age + C(region)".',
    ),
    click.option(
        "--starts", type=click.IntRange(1), help="The independent starts of EM, or the runs of SEM-Gibbs."
    ),
    click.option("--max-iter", type=click.IntRange(1), help="The most iterations."),
    click.option("--tol", type=float, help="EM: the relative gain at which to stop."),
    click.option("--burn-in", type=click.IntRange(0), help="SEM-Gibbs: the iterations to discard."),
    click.option(
        "--penalty",
        metavar="NUMBER",
        callback=_parse_penalty,
        help="Keeps estimates finite; 0 is plain maximum likelihood. By default, 0.5 where needed.",
    ),
    click.option("--bayes", is_flag=True, help="Sample the posterior; several models are compared by LOO."),
    click.option("--chains", type=click.IntRange(1), help="With --bayes: 4 by default."),
    click.option("--draws", type=click.IntRange(4), help="With --bayes: for each chain, 1000 by default."),
    click.option("--warmup", type=click.IntRange(0), help="With --bayes: 300 by default."),
    seed_option,
]


def model_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def fitted(
    load: Callable[[], Any],
    models: list[str],
    k: list[int],
    bayes: bool,
    imputing: bool = False,
    **options: Any,
) -> tuple[Any, Any]:
    """The best result, and the comparison if there was more than one."""
    options = given(options)
    misplaced = _OF_FITS if bayes else _OF_POSTERIORS
    complaint = "does not apply with --bayes" if bayes else "needs --bayes"
    for name in misplaced:
        if name in options:
            raise click.UsageError(f"--{name.replace('_', '-')} {complaint}")
    data = load()
    import rankmix

    names = _model_names(models or ["auto"], data, options["same_ranking"], imputing, "worths_by" in options)

    if bayes:
        from rankmix.evaluation.selection import select_posteriors

        return select_posteriors(data, names, k, **options)
    if len(names) == len(k) == 1 and names != ["all"] and "criterion" not in options:
        return rankmix.fit(data, model=names[0], k=k[0], **options), None
    chosen = rankmix.select(data, models=names, k=k, **options)
    return chosen.best, chosen


def _model_names(
    asked: list[str], data: Any, same_ranking: bool, imputing: bool, needs_worths: bool
) -> list[str]:
    """The names with "auto" settled. Imputing takes a model of whole rankings, which comparisons' are not."""
    from rankmix.evaluation.choice.candidates import imputing_models
    from rankmix.inference.mixture.problem import as_questions
    from rankmix.models.family import check_completes_rows
    from rankmix.models.registry import FAMILIES, default_model, resolve_family
    from rankmix.models.regression.family import default_worth_model

    tables = as_questions(data, same_ranking)
    default = (default_worth_model if needs_worths else default_model)(tables)
    if imputing and not FAMILIES[default].internal_completes_rows:
        default = "plackett_luce"
        if asked == ["all"]:
            asked = [
                name
                for name in imputing_models(tables)
                if FAMILIES[name].internal_has_shares or not needs_worths
            ]
    names = [default if name == "auto" else name for name in asked]
    if imputing and names != ["all"]:
        for name in names:
            check_completes_rows(resolve_family(name), "imputing ranks", "leave out --model, or name another")
    return names
