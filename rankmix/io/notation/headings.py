"""What the text of one heading means."""

import re
from typing import NamedTuple

from rankmix.io.notation import cells

_NAMED_PLACES = [
    re.compile(rf"(?<![a-z\d])({cells.ORDINAL}|\d{{1,6}})\.? ?{cells.PLACE_WORD}(?![a-z])"),
    re.compile(rf"(?<![a-z]){cells.PLACE_WORD} ?[#.\[(]? ?(\d{{1,6}})(?!\d| ?[-.]? ?\d| to )"),
    re.compile(rf"(?<![a-z\d])({cells.ORDINAL})(?![a-z])"),
    re.compile(rf"^#?(\d{{1,6}})\.?(?:$|(?= ?[-=:(] ?{cells.EXTREME}\b))"),
]
_LAST_NUMBER = re.compile(r"(?<!\d)(\d{1,6})(?=\D*$)")


class HeadingPlace(NamedTuple):
    """The number in a heading such as ``Choice 2`` or ``Q1_2``."""

    stem: str  # The text around the number, which the columns of one question share.
    number: int
    called_place: bool  # Whether the heading says that the number is a place.


def heading_place(heading: str) -> HeadingPlace | None:
    text = cells.words(heading)
    if text.startswith("click to write"):  # An item that kept the name which Qualtrics gave it.
        return None
    for pattern in (*_NAMED_PLACES, _LAST_NUMBER):
        if matches := list(pattern.finditer(text)):
            match = matches[-1]
            if pattern is _NAMED_PLACES[-1]:
                stem = "#"
            else:
                # Cast vote records end each heading with a different identifier.
                stem = text[: match.start(1)] + "#" + re.sub(r"\(\d+\)", "", text[match.end(1) :])
            return HeadingPlace(
                stem.replace(" ", ""), cells.place_number(match[1]), pattern is not _LAST_NUMBER
            )
    return None


def _any_of(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?:{pattern})")


# These match the whole of `cells.words(heading)`.
_PERSON = (
    "judge|respondent|response|voter|ballot|user|participant|subject|rater|ranker|assessor|panell?ist|person"
    "|student|customer|reviewer|annotator|expert|taster|resp|case|record|cvr|cast vote record"
)
JUDGE = _any_of(rf"(?:{_PERSON})(?: ?(?:id|no\.?|nr|number|name|code))?|[pus]?id|row|index|no\.|nr\.?|#")
# Among pairs and choices, these surely name a person or a judging model.
_GIVER = (
    "judge|respondent|voter|user|participant|subject|rater|assessor|panell?ist|person|reviewer|annotator"
    "|taster|worker|evaluator|labell?er|grader|coder|farmer|listener|observer|consumer|interviewee|turker"
)
PERSON = _any_of(
    rf"(?:{_GIVER})(?: ?(?:id|no\.?|nr|num|number|name|code|hash|model))?"
    r"|(?:resp|subj|student|customer|expert) ?id|(?:sys )?resp num|subj|(?:judged|rated|annotated|voted) by"
)
IDENTIFIER = _any_of(r"[pusr]?id|resp|response ?id|individual|customer|student|expert")
# Among pairs and choices where no column is a PERSON, the first of these is the judge, and the second may be.
LIKELY_PERSON = _any_of(r"resp|rid|student|customer|expert|(?:session|visitor) ?(?:id|identifier|hash)")
MAYBE_PERSON = _any_of(r"[pus]id|uuid|response ?id|session|ip(?: address)?|e-?mail(?: address)?")
COUNT = _any_of(r"counts?|(?:ballot|vote|voter) count|multiplicity")
MAYBE_COUNT = _any_of(
    r"n|num|number|freq|frequency|weights?|anzahl|effectif"
    r"|(?:(?:n|num|no\.?|number|#)(?: of)? ?)?(?:judges|voters|votes|ballots|respondents|responses|people)"
)
_WEIGHT_WORD = r"(?:weight(?:s|ing)?|wts?|wgts?|wght|gewicht(?:ung)?|poids|pond[e\u00e9]ration|ponderador)"
_WEIGHT_KIND = (
    r"(?:[psawf]|samp(?:le|ling)?|survey|svy|design|final|fin|fnl|post|pspw?|per|hh|pop|rake|case|ana?)"
)
# A body's or a product's weight is none, as its unit or its owner shows.
WEIGHT = _any_of(
    r"(?!.*\b(?:kgs?|g|grams?|lbs?|pounds|oz|body|birth|net|gross|class|loss|gain)\b)"
    rf"(?:(?:\w+ ){{0,2}}{_WEIGHT_KIND}?{_WEIGHT_WORD}(?:\d+|final|ssall|ss)?(?: \w+){{0,2}}|pspwght|ipw)"
)
TRAIT = _any_of(
    r"age(?: group)?|sex|gender|female|male|group|class|cluster|segment|condition|treatment|wave|year|grade"
    r"|region|country|ward|precinct|district|education|educ?|income|status|version|session|cohort|site|batch"
)
REMARK = _any_of(r".*\b(?:comments?|notes?|remarks?|feedback|e-?mail|text|specify)\b.*|name|.* time")
ITEM = re.compile(
    r"(?:item|candidate|option|alternative|choice|product|object|stimulus|sample|brand|variable|label|title)"
    r"(?: ?(?:id|name|code|label))?"
)
RANK = re.compile(
    r"(?:\w+ )?(?:rank(?:ing)?|position|pos|place|rang|platz)(?: \w+)?|order|preference|priority"
)
SCORE = re.compile(r"(?:\w+ )?(?:score|rating|points|stars|utility|liking)")
QUESTION = re.compile(r"(?:question|contest|office)(?: ?(?:id|name))?")

# Qualtrics heads an item that differs by respondent with the field that it was piped from.
PIPED = re.compile(r"\[Field-([^\]]+)\]|\$\{e://Field/([^}]+)\}")

# The columns by which `to_csv` keeps what the rows alone do not show.
WRITTEN_KIND = "rankmix_kind"
WRITTEN_COUNT = "rankmix_count"
WRITTEN_FIRST = "rankmix_first"
WRITTEN_ITEM = "rankmix_item_"  # Before an item covariate's name, where that alone would mislead.
WRITTEN_SIDES = ("rankmix_winner", "rankmix_loser")  # Each is followed by _ and an item covariate's name.
WRITTEN_JUDGE = "rankmix_judge"
WRITTEN_WEIGHT = "rankmix_weight"

# This one is searched for anywhere in a heading.
ASKS_FOR_RANKING = re.compile(
    r"\brank|\border(ing)?\b(?! (id|no|number|date))|prefer|priorit|\bballot|\bvote\b", re.I
)
