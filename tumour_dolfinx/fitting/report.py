"""A fit in a few lines, for the terminal and the notebook."""

from collections.abc import Iterator
from typing import Any

from .forecasting.budget import budget_lines
from .observations import reasons
from .profiles import interval_text


def report(summary: dict[str, Any]) -> str:
    failed = f", of which {summary['failed_runs']} failed" * bool(summary["failed_runs"])
    lines = [f"The fit {summary['status']} after {summary['runs']} runs{failed}."]
    width = max(map(len, summary["parameters"]))
    for key, found in summary["parameters"].items():
        text = "undetermined" if found["value"] is None else f"{found['value']:<10.5g}"
        if found["low"] is not None:
            text += f"  95% interval {found['low']:.5g} to {found['high']:.5g}"
        if found.get("spread") is not None:
            text += f"  (the subjects' median; spread {found['spread']:.3g})"
        lines.append(f"  {key:{width}}  {text}")
    lines += _errors(summary)
    lines += [interval_text(k, one["low"], one["high"]) for k, one in summary["profiles"].items()]
    for forecast in list(summary["forecasts"].values())[-1:]:
        lines += budget_lines(forecast)
    return "\n".join(lines)


def _errors(summary: dict[str, Any]) -> Iterator[str]:
    log, left_out = "logarithm of the " * (summary["noise"] == "log"), reasons(summary["left_out"])
    for name, one in summary["quantities"].items():
        if one["rows"]:
            used = f"{one['rows']:,} {'sizes' if name == summary['size'] else 'values'}"
            used += f", of which {one['bounds']:,} are bounds" * bool(one["bounds"])
            yield f"RMSE {one['rmse']:.4g} in the {log}{name}, over {used}{left_out}."
            left_out = ""
    if summary["weights"] == "size":
        yield "The misfits are more than noise, so the quantities are weighted by their sizes."
    for scan in summary["scans"]:
        yield f"RMSE {scan['rmse']:.4g} in the distance to {scan['file']}."
    for scan in (summary["held_out"] or {}).get("scans", []):
        ours, same, even = (
            f"{one['dice']:.3f} ({one['mean_distance']:.3g})"
            for one in (scan, scan["no_change"], scan["even_margin"])
        )
        yield (
            f"Held out, {scan['file']}: Dice (and mean distance) {ours}, against {same} with no "
            f"change and {even} with an even margin."
        )
    for name, one in (summary["held_out"] or {}).get("quantities", {}).items():
        others = {"with no change": one["no_change"], "by Gompertz's law": one["gompertz"]}
        rivals = " and ".join(f"{v:.4g} {how}" for how, v in others.items() if v is not None)
        if one["rmse"] is not None:
            text = f"Held out, {one['rows']:,} values of the {name}: RMSE {one['rmse']:.4g}"
            yield f"{text}, against {rivals}." if rivals else f"{text}."
