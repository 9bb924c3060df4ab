"""A program that was written against release 0.1.0 must keep working.

0.1.0.json is what `interface.py` records of that release, commit 577524e. Never write it from later code.
"""

import json
from pathlib import Path

import click
import pytest

from tests.released import interface
from tests.released.breaks import breaks

RELEASED = json.loads((Path(__file__).parent / "0.1.0.json").read_text("utf-8"))

# The defaults that differ on purpose, with today's value.
CHANGED_DEFAULTS = {
    # BIC charges nothing for a centre, and so finds groups in noise. MDL does charge for it.
    "rankmix.select(criterion)": "mdl",
    "rankmix.compare(criterion=None)": "mdl",
    "rankmix fit without --criterion": "mdl",
}
# Two more change figures, but no entry:
# - The new penalty="auto" of fit and select keeps estimates finite. The release fitted as penalty=0 does.
# - Under priors=None, the worths learn their spread from the data. The release gave them a flat Dirichlet.


@pytest.mark.parametrize("section", RELEASED)
def test_everything_of_the_release_is_still_offered(section):
    promised = dict(RELEASED[section])
    for name in promised.keys() & CHANGED_DEFAULTS.keys():
        promised[name] = promised[name] | {"default": repr(CHANGED_DEFAULTS[name])}
    if broken := breaks(promised, interface.collect(section)):
        pytest.fail("\n".join(["Programs written against 0.1.0 would break:", *broken]), pytrace=False)


def test_the_record_has_every_section_and_each_changed_default():
    assert list(RELEASED) == list(interface.SECTIONS)
    entries = {name: facts for section in RELEASED.values() for name, facts in section.items()}
    for name, default in CHANGED_DEFAULTS.items():
        assert entries[name]["default"] != repr(default)


def function_record(function):
    return {"f": {}} | dict(interface.parameters("f", function))


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda a, b, *, k=1: None, []),
        (lambda a, b=0, c=0, *, seed=0, k=1, **more: None, []),
        (lambda a, b, k=1: None, []),
        (lambda a, b: None, ["f(k) is missing"]),
        (lambda a, c, *, k=1: None, ["f(b) is missing", "f(c) is new and required"]),
        (lambda a, b, *, k=1, seed: None, ["f(seed) is new and required"]),
        (lambda a, b, *, k: None, ["f(k) is now required"]),
        (lambda a, b, *, k=2: None, ["f(k) changed its default from 1 to 2"]),
        (lambda a, *, b, k=1: None, ["f(b) changed its kind from positional or keyword to keyword-only"]),
        (
            lambda b, a, *, k=1: None,
            ["f(a) changed its position from 0 to 1", "f(b) changed its position from 1 to 0"],
        ),
    ],
)
def test_only_additions_to_a_function_pass(later, expected):
    assert breaks(function_record(lambda a, b, *, k=1: None), function_record(later)) == expected


def test_a_new_function_may_require_arguments():
    assert breaks({}, function_record(lambda a: None)) == []


def test_a_lost_short_form_or_choice_and_a_required_flag_are_named():
    before = [click.Option(["-m", "--method"], type=click.Choice(["em", "sem"]))]
    after = [click.Option(["--method"], type=click.Choice(["em"])), click.Option(["--seed"], required=True)]
    released, current = (dict(interface.command_parameters("fit", options)) for options in (before, after))
    assert breaks(released, current) == [
        "fit -m is missing",
        "fit -m em is missing",
        "fit -m sem is missing",
        "fit --method sem is missing",
        "fit -m for --method is missing",
        "fit --seed is new and required",
    ]


def test_a_renamed_nested_key_is_named():
    released = dict(interface.contents("json", {"table": [{"k": 1, "bic": 2.0}]}))
    current = dict(interface.contents("json", {"table": [{"k": 1, "BIC": 2.0}], "notes": []}))
    assert breaks(released, current) == ["json[table][][bic] is missing"]
