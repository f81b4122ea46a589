"""The README's chart: each of Faro's figures as a bar over its baseline's."""

from collections.abc import Iterator, Mapping
from html import escape
from statistics import median

from faro_benches import targets
from faro_benches.results import Result
from faro_benches.targets import Outcome

PARTS = {target.part for target in targets.SPARK + targets.HARDWARE}

PANEL_WIDTH, MARGIN, BAR_WIDTH, BAR_HEIGHT = 440, 24, 230, 13
FIRST_ROW, ROWS_HEIGHT = 92, 330
FARO, BASELINE, INK, FAINT = "#e8590c", "#adb5bd", "#212529", "#6c757d"


def _text(x: float, y: float, words: str, size: int = 13, fill: str = INK, more: str = "") -> str:
    place = f'x="{x:.0f}" y="{y:.0f}" font-size="{size}" fill="{fill}"'
    return f"<text {place}{more}>{escape(words)}</text>"


def _bar(x: float, y: float, width: float, fill: str) -> str:
    size = f'width="{width:.1f}" height="{BAR_HEIGHT}"'
    return f'<rect x="{x:.0f}" y="{y:.0f}" {size} rx="2" fill="{fill}"/>'


def _panel(x: int, title: str, baseline: str, unit: str, outcomes: list[Outcome]) -> Iterator[str]:
    yield _text(x, 34, title, 15, more=' font-weight="bold"')
    for offset, fill, name in ((0, FARO, "Faro"), (70, BASELINE, baseline)):
        yield _bar(x + offset, 48, BAR_HEIGHT, fill)
        yield _text(x + offset + 19, 59, name, 12, FAINT)
    # Each row has its own scale: the rows differ tenfold, and it is the ratio that matters.
    longest = max(1, *(outcome.ratio for outcome in outcomes))
    for row, outcome in enumerate(outcomes):
        y = FIRST_ROW + row * ROWS_HEIGHT / len(outcomes)
        yield _text(x, y, outcome.target.name)
        bars = ((outcome.subject, outcome.ratio, FARO), (outcome.baseline, 1, BASELINE))
        for place, (samples, share, fill) in enumerate(bars):
            top, width = y + 6 + place * (BAR_HEIGHT + 2), BAR_WIDTH * share / longest
            yield _bar(x, top, width, fill)
            yield _text(x + width + 6, top + 11, f"{median(samples):.1f} {unit}", 11, FAINT)
        right = ' font-weight="bold" text-anchor="end"'
        yield _text(x + PANEL_WIDTH - 3 * MARGIN, y + 26, f"{outcome.ratio:.2f}", 16, FARO, right)


def draw(results: Mapping[str, Result]) -> str:
    width, height = 2 * PANEL_WIDTH, FIRST_ROW + ROWS_HEIGHT + MARGIN
    machines = "; ".join(sorted({results[part].machine for part in PARTS}))
    spark, hardware = (targets.judge(some, results) for some in (targets.SPARK, targets.HARDWARE))
    elements = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" '
        f'width="{width}" height="{height}" font-family="Helvetica, Arial, sans-serif">',
        "<title>Faro beside stock Spark, plain TCP and fio</title>",
        f'<rect width="{width}" height="{height}" rx="8" fill="white"/>',
        *_panel(MARGIN, "Spark job time: shorter is better", "stock Spark", "s", spark),
        *_panel(
            PANEL_WIDTH + MARGIN,
            "Throughput: longer is better",
            "plain TCP that keeps its bytes; on disk, fio",
            "GiB/s",
            hardware,
        ),
        _text(MARGIN, height - 16, f"Faro ÷ baseline, all on one machine: {machines}", 11, FAINT),
        "</svg>",
    ]
    return "\n".join(elements) + "\n"
