"""Choices in wide form: the alternatives are named by the headings of their attributes."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.evidence.alternatives import are_places, picked_places, picks_by_key
from rankmix.io.evidence.outcomes import keys_of
from rankmix.io.evidence.picks import NOT_SHOWN
from rankmix.io.layouts.checks import check_labels
from rankmix.io.layouts.comparisons.items import doubt_rows
from rankmix.io.layouts.comparisons.offers import Offers, chosen_answers, placed_items
from rankmix.io.layouts.item_values import from_places, values_in
from rankmix.io.notation import outcomes
from rankmix.io.notation.attributes import mark_key
from rankmix.io.notation.outcomes import BEST
from rankmix.io.values.account import Account, listed
from rankmix.io.values.comparisons import Alternatives, Compared
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Int

_NONE = re.compile(r"none(?: of .*)?|no choice")


def read_alternatives(table: Table, parts: Alternatives, options: Options, account: Account) -> Compared:
    account.note(
        f"Layout: choices in {table.columns[parts.choice].name!r} among {listed(parts.labels)}, "
        "with a column for each attribute of each."
    )
    picked = _picked(table, parts, options)
    is_picked = picked[:, None] == np.arange(len(parts.labels))
    is_offered = _available(table, parts, is_picked, account) & ~_is_blank(table, parts, is_picked, account)
    _doubt_alternatives(table, parts, is_picked, options, account)
    rows, places = np.nonzero(is_offered)
    offers = Offers(rows, places, BEST * is_picked[rows, places], list(parts.labels))
    sources = np.arange(len(table))
    answers, items = chosen_answers(table, offers, sources, options, account)
    known = from_places(table, parts.attributes, sources, placed_items(is_offered, items), answers.items)
    return Compared(answers, sources, item_covariates=known)


def _picked(table: Table, parts: Alternatives, options: Options) -> Int[np.ndarray, " rows"]:
    column = table.columns[parts.choice]
    if options.codes is not None and len(options.codes) != len(parts.labels):
        raise ValueError(f"codes must list a value for each of {listed(parts.labels)}, in that order")
    places = picked_places(column, parts.labels, options)
    is_unread = (places == NOT_SHOWN) & (column.tally > 0)
    if not is_unread.any():
        return places[column.codes]

    picks, keys = picks_by_key(column), [mark_key(label) for label in parts.labels]
    are_numbers = options.codes is None and all(map(str.isdecimal, picks))
    if are_numbers and not are_places(keys) and options.items is None:
        raise DataError(
            f"the numbers do not show which of {listed(parts.labels)} was chosen; name those in items, "
            "in the order of their numbers from 1",
            column=column.name,
        )
    cause = (
        f"is none of the alternatives {listed(parts.labels)}; if it stands for no answer, name it in "
        "missing; if it is an alternative without attributes, name them all in items"
    )
    if are_numbers and "0" in picks:
        cause += f'; if they count from 0, pass codes="{",".join(map(str, range(len(keys))))}"'
    row = int(is_unread[column.codes].argmax())
    raise table.fault(f"{column.text_at(row)!r} {cause}", row, parts.choice)


def _available(
    table: Table, parts: Alternatives, is_picked: Bool[np.ndarray, "rows places"], account: Account
) -> Bool[np.ndarray, "rows places"]:
    """An alternative without a flag is always offered."""
    is_offered = np.ones(is_picked.shape, bool)
    flags = {place: j for place, j in enumerate(parts.available) if j is not None}
    for place, j in flags.items():
        column = table.columns[j]
        keys = [outcomes.key(text) for text in column.texts]
        is_yes, is_no = (np.isin(keys, list(words)) for words in (outcomes.YES, outcomes.NO))
        cause = "does not say whether the alternative was offered, as 1 and 0 do"
        check_labels(table, {j: ~is_yes & ~is_no & (column.tally > 0)}, cause)
        is_offered[:, place] = is_yes[column.codes]
        if (unseen := is_picked[:, place] & ~is_offered[:, place]).any():
            raise table.fault("this alternative is chosen, but was not offered", int(unseen.argmax()), j)
    if flags:
        account.note(f"{listed(table.names(flags.values()))} say which alternatives were offered.")
    return is_offered


def _is_blank(
    table: Table, parts: Alternatives, is_picked: Bool[np.ndarray, "rows places"], account: Account
) -> Bool[np.ndarray, "rows places"]:
    """Without flags, an alternative whose attributes are all blank was not offered."""
    is_blank = np.zeros(is_picked.shape, bool)
    for place, columns in enumerate(() if parts.available else zip(*parts.attributes.values(), strict=True)):
        own = [table.columns[j] for j in columns if j is not None]
        if own:
            is_blank[:, place] = np.all([values_in(column).isna() for column in own], axis=0)
    is_blank &= ~is_picked
    sentence = "In {rows}, an alternative whose attributes are all blank was read as not offered ({where})."
    doubt_rows(table, None, np.asarray(is_blank.any(axis=1)), sentence, account)
    return is_blank


def _doubt_alternatives(
    table: Table,
    parts: Alternatives,
    is_picked: Bool[np.ndarray, "rows places"],
    options: Options,
    account: Account,
) -> None:
    labels = np.array(parts.labels)
    has_column = np.array(
        [[j is not None for j in own] for own in (*parts.attributes.values(), parts.available) if own]
    )
    say = account.doubt if options.items is None else account.note
    if len(bare := labels[~has_column.any(axis=0)]):
        say(
            f"{listed(bare.tolist())} has no columns, and was read as an alternative that is always offered; "
            "if it stands for no answer, name it in missing; to confirm, name all the alternatives in items."
        )
    column = table.columns[parts.choice]
    refusals = [text for text, key in zip(column.texts, keys_of(column), strict=True) if _NONE.fullmatch(key)]
    if refusals and options.items is None:
        say(
            f"{listed(refusals)} was read as no answer; to confirm, name it in missing; if choosing none is "
            "an alternative, name them all in items."
        )
    unpicked = labels[~is_picked.any(axis=0)].tolist()
    if unpicked and not are_places([mark_key(label) for label in parts.labels]):
        say(f"Nobody chooses {listed(unpicked)}; to confirm the alternatives, name them in items.")
    if incomplete := [name for name, own in parts.attributes.items() if None in own]:
        account.note(
            f"An alternative without a column for {listed(incomplete)} has 0 there, or no value among texts."
        )
