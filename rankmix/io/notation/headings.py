"""What the text of one heading means."""

import re

from rankmix.io.notation.cells import _EXTREME, _ORDINAL, _PLACE_WORD, _place_number, words

_NAMED_PLACES = [
    re.compile(rf"(?<![a-z\d])({_ORDINAL}|\d{{1,6}})\.? ?{_PLACE_WORD}(?![a-z])"),
    re.compile(rf"(?<![a-z]){_PLACE_WORD} ?[#.\[(]? ?(\d{{1,6}})(?!\d| ?[-.]? ?\d| to )"),
    re.compile(rf"(?<![a-z\d])({_ORDINAL})(?![a-z])"),
    re.compile(rf"^#?(\d{{1,6}})\.?(?:$|(?= ?[-=:(] ?{_EXTREME}\b))"),
]
_LAST_NUMBER = re.compile(r"(?<!\d)(\d{1,6})(?=\D*$)")


def heading_place(heading: str) -> tuple[str, int, bool] | None:
    """For a numbered heading: the text around the number, the number, and whether it is called a place."""
    text = words(heading)
    if text.startswith("click to write"):  # An item that kept the name which Qualtrics gave it.
        return None
    for pattern in (*_NAMED_PLACES, _LAST_NUMBER):
        matches = list(pattern.finditer(text))
        if matches:
            start, stop = matches[-1].span(1)
            # Cast vote records end each heading with a different identifier.
            stem = text[:start] + "#" + re.sub(r"\(\d+\)", "", text[stop:])
            stem = "#" if pattern is _NAMED_PLACES[-1] else stem
            return stem.replace(" ", ""), _place_number(matches[-1][1]), pattern is not _LAST_NUMBER
    return None


def _any_of(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?:{pattern})")


# These match the whole of `words(heading)`.
_PERSON = (
    "judge|respondent|response|voter|ballot|user|participant|subject|rater|ranker|assessor|panell?ist|person"
    "|student|customer|reviewer|annotator|expert|taster|resp|case|record|cvr|cast vote record"
)
JUDGE = _any_of(rf"(?:{_PERSON})(?: ?(?:id|no\.?|nr|number|name|code))?|[pus]?id|row|index|no\.|nr\.?|#")
COUNT = _any_of(r"counts?|(?:ballot|vote|voter) count|multiplicity")
MAYBE_COUNT = _any_of(
    r"n|num|number|freq|frequency|weights?|anzahl|effectif"
    r"|(?:(?:n|num|no\.?|number|#)(?: of)? ?)?(?:judges|voters|votes|ballots|respondents|responses|people)"
)
TRAIT = _any_of(
    r"age(?: group)?|sex|gender|female|male|group|class|cluster|segment|condition|treatment|wave|year|grade"
    r"|region|country|ward|precinct|district|education|educ?|income|status|version|session|cohort|site|batch"
)
REMARK = _any_of(r".*\b(?:comments?|notes?|remarks?|feedback|e-?mail|text|specify)\b.*|name|.* time")
ASKS_FOR_RANKING = re.compile(
    r"\brank|\border(ing)?\b(?! (id|no|number|date))|prefer|priorit|\bballot|\bvote\b", re.I
)
_ITEM = re.compile(
    r"(?:item|candidate|option|alternative|choice|product|object|stimulus|sample|brand|variable|label|title)"
    r"(?: ?(?:id|name|code|label))?"
)
_RANK = re.compile(
    r"(?:\w+ )?(?:rank(?:ing)?|position|pos|place|rang|platz)(?: \w+)?|order|preference|priority"
)
_SCORE = re.compile(r"(?:\w+ )?(?:score|rating|points|stars|utility|liking)")
_QUESTION = re.compile(r"(?:question|contest|office)(?: ?(?:id|name))?")
