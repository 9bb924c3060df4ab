"""What the benchmarks share: the data folder, and tables in Markdown."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def add_shared_option(parser):
    parser.add_argument(
        "--shared",
        type=Path,
        default=SHARED,
        metavar="DIR",
        help="the folder with data/ and reference/ (default: ../shared)",
    )


def markdown_row(cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def markdown_head(names):
    return markdown_row(names) + "\n" + markdown_row(["---"] * len(names))


def print_markdown(title, rows):
    """Print dicts with the same keys as a table."""
    lines = [title, "", markdown_head(rows[0]), *(markdown_row(row.values()) for row in rows), ""]
    print("\n".join(lines), flush=True)
