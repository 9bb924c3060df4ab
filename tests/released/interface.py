"""Record what rankmix offers to programs, through its public interface alone.

To record a release, unpack it and run this in the `tests` folder. At the root, Python would import the
checkout that it finds there, whatever PYTHONPATH says.

    PYTHONPATH=/path/to/release python -m released.interface > released/VERSION.json

A record has a section for each function in `SECTIONS`. An entry is a name, with these facts where they apply:

    of        the function or command that takes this parameter
    kind      how it is passed
    position  its place among the positional ones, from 0
    default   what leaving it out means
    required  that it cannot be left out
"""

import inspect
import io
import json
import os
import re
import runpy
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import cache
from itertools import product
from operator import attrgetter
from pathlib import Path
from unittest import mock

import click
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution
from sklearn.base import BaseEstimator

import rankmix as rm

SAVED = Path(__file__).resolve().parents[1] / "saved" / "0.1.0"
MODULES = ("models", "datasets", "metrics", "plots", "simulate")
# A class that is one of these has its interface too.
BASES = (ValueError, UserWarning, Distribution, BaseEstimator)
# docs/extending.md lists these. The other members of a family may change.
FAMILY_MEMBERS = (
    *("name", "has_center", "max_items", "parameters", "log_weight"),
    *("prepare", "log_normalizer", "sample", "log_prob_top", "guess_center"),
)
# What `len`, indexing and Jupyter call.
SPECIAL_METHODS = ("__len__", "__getitem__", "_repr_html_")
# How private names begin, and those that NumPyro and scikit-learn ask of a class or add to it.
NOT_PUBLIC = re.compile(r"_|internal_|pytree_|validate_args|set_\w+_request")

# Two camps of judges. A tiny table keeps the compiled programs small, and one table lets them be reused.
ITEMS = ["a", "b", "c"]
RANKS = [[1, 2, 3]] * 6 + [[1, 3, 2], [2, 1, 3], [2, 3, 1], [3, 1, 2]] + [[3, 2, 1]] * 6
COVARIATES = pd.DataFrame({"age": range(20, 36), "town": ["x"] * 8 + ["y"] * 8})


def small_data():
    return rm.Rankings(RANKS, items=ITEMS, covariates=COVARIATES)


@cache
def saved(kind):
    return rm.load(SAVED / f"{kind}.rankmix")


# Names and parameters


def names():
    """The names in each public module, and the parameters of each function and class."""
    modules = {"rankmix": rm} | {f"rankmix.{name}": getattr(rm, name) for name in MODULES}
    for prefix, module in modules.items():
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{prefix}.{name}", {}
            if callable(value) and value is not rm.RankmixWarning:
                yield from parameters(f"{prefix}.{name}", value)
            for base in BASES:
                if inspect.isclass(value) and issubclass(value, base):
                    yield f"{prefix}.{name} is a {base.__name__}", {}
    yield "rankmix.__version__", {}


def parameters(owner, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        facts = {"of": owner, "kind": parameter.kind.description}
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            facts["position"] = position
        if parameter.default is not parameter.empty:
            facts["default"] = repr(parameter.default)
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            facts["required"] = True
        yield f"{owner}({parameter.name})", facts


# Results and other objects


def objects():
    """The attributes, methods, keys and columns of an example of each kind of object."""
    for label, example in examples():
        yield from members(label, example, public_members(example))
    for label, example, arguments in distributions():
        yield from members(label, example, sorted(class_members(example) | _public(arguments)))
    yield from members("Family", rm.models.Family(), FAMILY_MEMBERS)
    yield from members("DistanceFamily", chebyshev(), FAMILY_MEMBERS)
    for label, value in returned_values():
        yield from contents(label, value)


def examples():
    """Results are labelled by what makes them, since the names of their classes are private."""
    for path in sorted(SAVED.glob("*.rankmix")):
        yield path.stem, saved(path.stem)
    data = small_data()
    small_fit = rm.fit(data, starts=1)
    yield "question", next(iter(saved("fit").questions.values()))
    yield "comparison", rm.compare([saved("fit")])
    yield "loo", saved("posterior").loo()
    yield "bootstrap", rm.bootstrap(small_fit, replicates=2)
    yield "goodness_of_fit", rm.goodness_of_fit(small_fit, replicates=20)
    yield "uniformity_test", rm.uniformity_test(data, replicates=20)
    yield "two_group_test", rm.two_group_test(data, COVARIATES["town"], replicates=20)
    yield "Rankings", data
    yield "description", data.describe()
    yield "RankTree", rm.RankTree(cv=2).fit(COVARIATES, data)
    yield "RankForest", rm.RankForest(n_estimators=1).fit(COVARIATES, data)
    yield "DataError", rm.DataError("a cause")
    yield "Parameter", rm.models.Parameter(0.0, 1.0, 0.5)


def distributions():
    """Each with the names of its arguments, which are the only attributes of the instance that are public."""
    models = rm.models
    center = np.array([1, 2, 3])
    worth = np.array([0.5, 0.3, 0.2])
    mallows = models.Mallows(center, 1.0)
    for example in (
        mallows,
        models.ISR(center, 0.8),
        models.MallowsBradleyTerry(worth),
        models.PlackettLuce(worth),
        models.Partial(mallows),
        models.FamilyDistribution(chebyshev(), center, {"theta": 1.0}),
        models.LatentCenters(small_data()),
    ):
        yield type(example).__name__, example, inspect.signature(type(example)).parameters


def chebyshev():
    return rm.models.DistanceFamily(lambda ranks, center: abs(ranks - center).max(), name="chebyshev")


def returned_values():
    """The tables that `members` does not reach: those of other methods, and variants with more columns."""
    komeans = saved("komeans")
    unfolding = saved("unfolding")
    item_attributes = pd.DataFrame({"price": range(len(komeans.items))}, index=list(komeans.items))
    judge_covariates = pd.DataFrame({"age": range(len(unfolding.judge_points))})
    yield "komeans.attribute_correlations()", komeans.attribute_correlations(item_attributes)
    yield "komeans.rank_shifts()", komeans.rank_shifts()
    yield "posterior.rank_intervals()", saved("posterior").rank_intervals()
    yield "posterior.to_arviz().posterior", dict(saved("posterior").to_arviz().posterior)
    yield "profile.crosstab()", saved("profile").crosstab("group")
    yield "unfolding.arrows()", unfolding.arrows(judge_covariates)
    yield "comparison of named fits: table", rm.compare({"first": saved("fit")}).table
    worth_fit = rm.fit(small_data(), model="plackett_luce", starts=1)
    yield "bootstrap of worths: table", rm.bootstrap(worth_fit, replicates=2).table


def class_members(example):
    """Without what a class inherits from other libraries, which changes with their versions."""
    own_classes = [base for base in type(example).__mro__ if base.__module__.startswith("rankmix")]
    return _public(name for base in own_classes for name in vars(base))


def public_members(example):
    """With the few fields that no docstring lists, which saved files and pickles hold by name."""
    return sorted(class_members(example) | _public(getattr(example, "__dict__", ())))


def _public(member_names):
    return {name for name in member_names if name in SPECIAL_METHODS or not NOT_PUBLIC.match(name)}


def members(label, example, member_names):
    for name in member_names:
        entry = f"{label}.{name}"
        try:
            value = getattr(example, name)
        except AttributeError:
            continue
        if not inspect.isroutine(value):
            yield entry, {"kind": "attribute"}
            yield from contents(entry, value)
            continue
        yield entry, {"kind": "method"}
        if name not in SPECIAL_METHODS:
            yield from parameters(entry, value)
        if name in ("to_dict", "to_frame"):
            yield from contents(f"{entry}()", value())


def contents(label, value):
    """The columns of a table, or the nested keys of dicts and lists."""
    if isinstance(value, pd.DataFrame):
        for column in value.columns:
            yield f"{label} column {column}", {}
        for name in filter(None, value.index.names):
            yield f"{label} index {name}", {}
    elif isinstance(value, dict):
        for key, part in value.items():
            yield f"{label}[{key}]", {}
            yield from contents(f"{label}[{key}]", part)
    elif isinstance(value, list):
        for part in value:
            yield from contents(f"{label}[]", part)


# Choices


def choices():
    """The names that each option accepts, as its refusal of another lists them."""
    for name in rm.datasets.names():
        yield f"rankmix.datasets.names(): {name}", {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        small_data().to_csv("data.csv")
        for owner, function, arguments, options in calls_with_choices():
            for option in options:
                for choice in listed_choices(function, **arguments, **{option: "?"}):
                    yield f"{owner}({option}): {choice}", {}
    pairs = rm.Rankings([[1, 2], [2, 1]])  # which every model takes
    for model in listed_choices(rm.fit, data=small_data(), model="?"):
        for prior in listed_choices(rm.sample_posterior, data=pairs, model=model, priors={"?": 1.0}):
            yield f"rankmix.sample_posterior(priors) of {model}: {prior}", {}
    if selects_among("all"):
        yield "rankmix.select(models): all", {}
    # The signature's default is None, and does not show which criterion that stands for.
    yield "rankmix.compare(criterion=None)", {"default": repr(rm.compare([saved("fit")]).criterion)}


def calls_with_choices():
    """Each function, with arguments that it accepts and the options that take a name."""
    data = small_data()
    center = np.array([1, 2, 3])
    reading = ["layout", "partial", "repeated", "skipped", "overvote"]
    goodness = rm.goodness_of_fit(rm.fit(data, starts=1), replicates=20)
    calls = {
        "Rankings": ({"ranks": RANKS}, ["partial"]),
        "Rankings.from_orderings": ({"orderings": [ITEMS]}, ["partial"]),
        "Rankings.from_scores": ({"values": RANKS, "higher_is_better": True}, ["partial"]),
        "Rankings.to_csv": ({"self": data, "path": "written.csv"}, ["layout"]),
        "read": ({"path": "data.csv"}, reading),
        "read_questions": ({"path": "data.csv"}, reading),
        "distance": ({"a": center, "b": center}, ["metric"]),
        "fit": ({"data": data}, ["model", "method"]),
        "select": ({"data": data, "k": 1}, ["models", "method", "criterion"]),
        "compare": ({"fits": [saved("fit")]}, ["criterion"]),
        "sample_posterior": ({"data": data}, ["model"]),
        "consensus": ({"data": data}, ["method"]),
        "komeans": ({"data": data}, ["method"]),
        "datasets.load": ({}, ["name"]),
        "datasets.credit": ({}, ["name"]),
        "models.Mallows": ({"center": center, "theta": 1.0}, ["metric"]),
        "models.Partial": ({"base": rm.models.Mallows(center, 1.0)}, ["partial"]),
        "models.LatentCenters": ({"data": data}, ["model"]),
        "simulate.censor": ({"data": data, "keep": 1}, ["kind"]),
        "simulate.mallows_mixture": ({"centers": [center], "theta": 1.0, "n": 2}, ["metric"]),
        "plots.comparison": ({"result": rm.compare([saved("fit")])}, ["criterion"]),
        "plots.goodness_of_fit": ({"result": goodness}, ["check"]),
    }
    for name, (arguments, options) in calls.items():
        yield f"rankmix.{name}", attrgetter(name)(rm), arguments, options
    posteriors = [saved("posterior")]
    heldout = rm.select(data, k=1, criterion="heldout", starts=1)
    yield "rankmix.compare of posteriors", rm.compare, {"fits": posteriors}, ["criterion"]
    for label, comparison in ("posteriors", rm.compare(posteriors)), ("held-out fits", heldout):
        yield (
            f"rankmix.plots.comparison of {label}",
            rm.plots.comparison,
            {"result": comparison},
            ["criterion"],
        )


def selects_among(models):
    """Whether `select` gets as far as fitting, where an executor that is shut down stops it."""
    executor = ThreadPoolExecutor()
    executor.shutdown()
    try:
        rm.select(small_data(), models=models, k=1, executor=executor)
    except ValueError:
        return False
    except RuntimeError as error:
        if "shutdown" not in str(error):
            raise
    return True


def listed_choices(function, /, **arguments):
    """What the function offers in place of the "?" among its arguments."""
    try:
        function(**arguments)
    except ValueError as error:
        if listing := re.search(r"(?:choose from|its priors are) (\w+(?:, \w+)*)", str(error)):
            return listing[1].split(", ")
        raise
    raise AssertionError(f"{function.__name__} accepted an unknown name")


# Commands


def run_command(arguments):
    """What `python -m rankmix` prints."""
    output, errors = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["rankmix", *arguments]),
        mock.patch.dict(os.environ, XDG_CACHE_HOME=os.devnull),  # Leave the user's cache alone.
        redirect_stdout(output),
        redirect_stderr(errors),
    ):
        try:
            runpy.run_module("rankmix", run_name="__main__")
        except SystemExit as ending:
            assert not ending.code, f"rankmix {' '.join(arguments)} failed. {errors.getvalue()}"
    return output.getvalue()


def flags():
    """The commands, with their arguments, flags, short forms and choices."""
    # The module of the click group is private, so catch the group as it is about to run.
    with mock.patch.object(click.Group, "main", autospec=True, return_value=0) as main:
        run_command([])
    group = main.call_args.args[0]
    context = group.make_context("rankmix", [], resilient_parsing=True)
    yield from command_parameters("rankmix", group.get_params(context))
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield from command_parameters(f"rankmix {name}", command.get_params(click.Context(command, context)))


def command_parameters(command, click_parameters):
    yield command, {}
    arguments = [parameter for parameter in click_parameters if isinstance(parameter, click.Argument)]
    for parameter in click_parameters:
        facts = {"of": command}
        if parameter.required:
            facts["required"] = True
        if parameter in arguments:
            yield f"{command} {parameter.name.upper()}", facts | {"position": arguments.index(parameter)}
        else:
            yield from spellings(command, parameter, facts | option_facts(parameter))


def option_facts(option):
    if option.is_flag and not option.secondary_opts:
        return {"kind": "switch"}
    kind = "switch" if option.is_flag else "repeatable value" if option.multiple else "value"
    # Versions of click differ in how they say that there is no default.
    default = option.default if isinstance(option.default, str | int | float) else None
    return {"kind": kind, "default": repr(default)}


def spellings(command, option, facts):
    for flag in [*option.opts, *option.secondary_opts]:
        yield f"{command} {flag}", facts if flag in option.opts else facts | {"kind": "negating switch"}
        for choice in getattr(option.type, "choices", ()):
            yield f"{command} {flag} {choice}", {}
    for short, long in product(option.opts, repeat=2):
        if long.startswith("--") and not short.startswith("--"):
            yield f"{command} {short} for {long}", {}


# JSON

EM = "--starts 1 --max-iter 2"
BAYES = "--bayes --chains 1 --draws 20 --warmup 0"
UNFOLD = "--starts 1 --max-iter 2 --min-step 0.5 --no-refine"
# A line for each variant that gives other keys. None compares models, whose keys would be the winner's.
# one.csv has one question and two.csv has two. Files that end in .rankmix are in SAVED.
COMMAND_LINES = [
    "describe one.csv",
    "describe two.csv",
    f"fit one.csv {EM}",
    f"fit two.csv {EM}",
    f"fit one.csv -m isr {EM}",
    f"fit one.csv -m plackett_luce {EM}",
    f"fit one.csv -k 1,2 {EM}",
    f"fit one.csv --criterion heldout {EM}",
    f"fit one.csv {BAYES}",
    f"fit one.csv -k 1,2 {BAYES}",
    f"fit one.csv -m plackett_luce {BAYES}",
    f"fit two.csv -m isr {BAYES}",
    f"impute one.csv {EM}",
    f"impute two.csv {EM}",
    f"impute one.csv {BAYES}",
    "predict fit.rankmix songs.csv",
    "predict posterior.rankmix songs.csv",
    "predict cca.rankmix songs.csv",
    "predict komeans.rankmix songs.csv",
    "predict unfolding.rankmix songs.csv",
    "consensus one.csv",
    "cluster one.csv --starts 1",
    "cluster one.csv -k 1-3 --starts 1",
    "cluster one.csv --method ebc --starts 1",
    "cluster one.csv --method average",
    "tree one.csv --cv 2",
    "tree one.csv --ccp-alpha 0",
    f"unfold one.csv {UNFOLD}",
    f"unfold one.csv --clusters 2 --arrows age {UNFOLD}",
]


def json_keys():
    """The nested keys of what each command prints under --json."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_inputs()
        for line in COMMAND_LINES:
            arguments = [str(SAVED / word) if word.endswith(".rankmix") else word for word in line.split()]
            printed = json.loads(run_command([*arguments, "--json"]))
            yield from contents(f"{line}: ", printed)
        # Neither --help nor click knows which criterion applies where none is given.
        printed = json.loads(run_command(f"fit one.csv -k 1,2 {EM} --json".split()))
        yield "rankmix fit without --criterion", {"default": repr(printed.get("criterion"))}


def write_inputs():
    ranks = pd.DataFrame(RANKS, columns=ITEMS)
    ranks.join(COVARIATES).to_csv("one.csv", index=False)
    ranks.add_prefix("p:").join(ranks.add_prefix("q:")).to_csv("two.csv", index=False)
    pd.DataFrame([[2, 3, 1, 5, 4]], columns=list(saved("fit").items)).to_csv("songs.csv", index=False)


SECTIONS = {section.__name__: section for section in (names, objects, choices, flags, json_keys)}


def collect(section):
    """The facts of each entry of one section, by the entry's name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Fits this brief have much to warn of.
        return dict(SECTIONS[section]())


def as_json(record):
    """JSON with a line for each entry."""
    sections = []
    for section, entries in record.items():
        lines = [f"  {json.dumps(name)}: {json.dumps(facts)}" for name, facts in entries.items()]
        sections.append(f'"{section}": {{\n' + ",\n".join(lines) + "\n}")
    return "{\n" + ",\n".join(sections) + "\n}"


if __name__ == "__main__":
    print(f"recording {Path(rm.__file__).parent}", file=sys.stderr)
    print(as_json({section: collect(section) for section in SECTIONS}))
