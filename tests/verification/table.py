"""The tables of docs/verification.md, made from the outcomes of a run."""

from collections import defaultdict
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "verification.md"
START, END = "<!-- results: written by `make verify` -->", "<!-- end of results -->"


def write_page(rows):
    """`rows` has a dict for each test case, as the `check` fixture leaves it, with `passed` added."""
    rows = sorted(rows, key=lambda row: row["order"])
    before, rest = PAGE.read_text(encoding="utf-8").split(START)
    after = rest.split(END)[1]
    lines = [*_checks(rows), *_figures(rows)]
    PAGE.write_text("\n".join([before + START, *lines, "", END + after]), encoding="utf-8")


def _grouped(rows, key):
    groups = defaultdict(list)
    for row in rows:
        groups[row[key]].append(row)
    return groups.items()


def _checks(rows):
    for topic, checks in _grouped(rows, "topic"):
        yield from ("", f"### {topic}", "")
        yield "| Check | Cases | Tolerance, mean | Tolerance, variance | Worst deviation | Verdict |"
        yield "|---|--:|--:|--:|--:|---|"
        for title, cases in _grouped(checks, "title"):
            deviations = [deviation for case in cases for deviation in case["deviations"]]
            yield _line(
                title,
                len(cases),
                _span(value for case in cases for value in case["tolerances"]["mean"]),
                _span(value for case in cases for value in case["tolerances"]["variance"]),
                f"{max(deviations):.1f}" if deviations else "",
                "pass" if all(case["passed"] for case in cases) else "**FAIL**",
            )


def _figures(rows):
    yield from ("", "### Measured errors", "")
    yield from ("| Case | Measured | Reference |", "|---|--:|--:|")
    yield from (_line(*figure) for row in rows for figure in row["figures"])


def _span(fractions):
    values = sorted(float(f"{100 * fraction:.2g}") for fraction in fractions)
    ends = dict.fromkeys(f"{value:g}" for value in values[:1] + values[-1:])
    return "–".join(ends) + " %" if values else ""


def _line(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"
