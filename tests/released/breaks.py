"""The ways in which one record of the interface fails a program that was written against another."""

# The kind of a parameter may change only so that it takes more: (before, after).
WIDENINGS = {
    ("keyword-only", "positional or keyword"),
    ("positional-only", "positional or keyword"),
    ("value", "repeatable value"),
}


def breaks(released, current):
    """A sentence for each break. Both arguments hold the facts of each entry, as `interface.collect` does."""
    sentences = []
    for name, facts in released.items():
        if name in current:
            sentences += [f"{name} {change}" for change in _changes(facts, current[name])]
        else:
            sentences.append(f"{name} is missing")
    for name, facts in current.items():
        if name not in released and facts.get("required") and facts["of"] in released:
            sentences.append(f"{name} is new and required")
    return sentences


def _changes(before, after):
    kinds = (before.get("kind"), after.get("kind"))
    if before.get("kind") != after.get("kind") and kinds not in WIDENINGS:
        yield f"changed its kind from {before.get('kind')} to {after.get('kind')}"
    if after.get("required") and not before.get("required"):
        yield "is now required"
    for fact in ("position", "default"):
        if fact in before and fact in after and before[fact] != after[fact]:
            yield f"changed its {fact} from {before[fact]} to {after[fact]}"
