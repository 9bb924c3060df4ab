"""Kamishima's order files, of the sushi data: each line is 0, a length, and items numbered from 0."""

import re

from rankmix.io.formats.numbered_ballots import WHOLE, NumberedBallots, filled_lines, item_count, unexpected
from rankmix.io.values.account import Account
from rankmix.io.values.answers import Reading
from rankmix.io.values.content import Content
from rankmix.io.values.options import Options


def looks_like_order(head: str) -> bool:
    return bool(re.match(r"\s*\d+ 1 *\n0 \d+( \d+)+ *\n(0 |$)", head))


def read_order(content: Content, options: Options) -> Reading:
    first, *lines = filled_lines(content)
    n_items = item_count(first.text.split()[0], first.number)
    ballots = NumberedBallots()
    for line in lines:
        match = re.fullmatch(rf"0 +({WHOLE})((?: +{WHOLE})*)", line.text)
        if not match or int(match[1]) != len(match[2].split()):
            raise unexpected(line, "0, a length and that many items")
        ballots.add_strict(line.number, "1", match[2].split())
    names = dict.fromkeys(range(n_items), "")
    return ballots.reading(names, options, Account(["Read as an order file."]), "subset")
