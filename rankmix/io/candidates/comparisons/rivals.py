"""Whether a table that could hold pairs or choices is one of rankings after all."""

from rankmix.io.evidence.labels import is_called
from rankmix.io.evidence.numbers import sample_ranks
from rankmix.io.evidence.rankings import evidence
from rankmix.io.notation.headings import ASKS_FOR_RANKING, RANK, SCORE, heading_place
from rankmix.io.values.question import Candidates, Question
from rankmix.io.values.table import Table

# The statistics of matches are often rankings by chance, but seldom in this share of rows without a flaw.
_MIN_PERFECT = 0.8


def rankings_instead(table: Table, comparisons: list[Question], rankings: Candidates) -> Candidates | None:
    """The rankings, without those that are only the comparisons misread, if any of the rest prevails."""
    compared = {name for question in comparisons for name in table.names(question.columns)}
    first = comparisons[0]
    # A best and a worst without the items shown are often just two more questions of a survey.
    is_faint = not first.sure or (
        first.form == "picks" and not (first.parts[0].shown or first.parts[0].items)
    )

    def is_apart(question: Question) -> bool:
        return compared.isdisjoint(rankings.table.names(question.columns))

    def prevails(question: Question) -> bool:
        names = rankings.table.names(question.columns)
        if question.form == "long":
            value = rankings.table.columns[question.columns[2]]
            says_so = is_called(value, RANK) or (question.sure and is_called(value, SCORE))
            return says_so and value.name not in compared and (first.form == "sets" or is_apart(question))
        if is_apart(question):
            is_likely = question.sure or (first.sure and len(names) != 2)
            return (is_faint and is_likely and question.form != "unlike ranks") or is_plain_ranking(
                rankings.table, question
            )
        if first.form == "attributes":  # One attribute may be a ranking by chance, or by the design.
            is_likely = question.sure or bool(ASKS_FOR_RANKING.search(question.name))
            is_all = is_likely and question.form == "ranks" and len(compared - set(names)) == 1
            return is_all or is_plain_ranking(rankings.table, question)
        if first.form == "pairs":  # Its sides may be two items of a longer ranking.
            is_longer = set(table.names(first.parts.sides)) < set(names) and not compared.issuperset(names)
            return is_longer and question.sure and question.form == "ranks"
        is_more = question.form == "ranks" and not compared.issuperset(names)
        return first.form == "picks" and is_more and is_plain_ranking(rankings.table, question)

    prevailing = list(filter(prevails, rankings.questions))
    if not prevailing:
        return None
    layout = "pairs" if first.form == "pairs" else "choices"
    account = rankings.table.account
    has_attributes = (
        first.form == "attributes"
        and not all(ASKS_FOR_RANKING.search(own.name) for own in prevailing)
        and len(first.parts.attributes) > 1
    )
    say = account.doubt if first.sure and (layout == "pairs" or has_attributes) else account.note
    say(f'The table may also hold {layout}; to read those, pass layout="{layout}".')
    return rankings._replace(
        questions=[own for own in rankings.questions if own in prevailing or is_apart(own)]
    )


def is_plain_ranking(table: Table, question: Question) -> bool:
    """Whether it is sure, and its headings call it a ranking or its rows leave no doubt."""
    if not question.sure:
        return False
    if question.form == "ranks":
        if (
            ASKS_FOR_RANKING.search(question.name)
            or question.joint
            or table.columns[question.columns[0]].heading.question
        ):
            return True
        return len(question.columns) > 2 and bool(
            evidence(sample_ranks(table, question.columns)).perfect >= _MIN_PERFECT
        )
    column = table.columns[question.columns[0]]
    place = heading_place(column.heading.item or column.name)
    is_called_so = bool(place and place.called_place) or bool(ASKS_FOR_RANKING.search(column.name))
    return question.form in ("places", "cell") and is_called_so
