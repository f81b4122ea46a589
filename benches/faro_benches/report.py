"""Results as Markdown tables."""

from collections.abc import Mapping
from statistics import median

from faro_benches import targets
from faro_benches.results import Result


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def _summary(samples: list[float]) -> str:
    middle, least, most = (_number(pick(samples)) for pick in (median, min, max))
    return middle if least == most else f"{middle} ({least} to {most})"


def series_table(part: str, result: Result) -> str:
    rows = (
        f"| {name} | {_summary(samples)} | {len(samples)} |"
        for name, samples in sorted(result.series.items())
    )
    head = ["| Figure | Median (least to most) | Runs |", "|---|---|---|"]
    return "\n".join([f"{part}, on {result.machine}:", "", *head, *rows])


def target_table(results: Mapping[str, Result]) -> str:
    lines = ["| Measure | Faro | Baseline | Ratio (by run) | Target | |", "|---" * 6 + "|"]
    for outcome in targets.judge(targets.ALL, results):
        by_run = outcome.ratios_by_run
        cells = [
            f"{outcome.target.name} ({outcome.target.subject.partition(': ')[2]})",
            _summary(outcome.subject),
            _summary(outcome.baseline) if outcome.target.baselines else "",
            f"{outcome.ratio:.2f} ({min(by_run):.2f} to {max(by_run):.2f})",
            str(outcome.target),
            "met" if outcome.is_met else "MISSED",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)
