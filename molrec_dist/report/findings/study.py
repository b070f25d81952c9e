"""The findings of a study."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from molrec_dist.report.findings.sentences import Finding, Reader, number, warning
from molrec_dist.report.rows import good_rows
from molrec_dist.studies.design import Chart
from molrec_dist.studies.summary import compare, measurements, study_of
from molrec_dist.wording import plural

_MOST_NAMED, _MOST_SWEEPS, _FEW_REPLICATES = 3, 6, 5
_VERDICTS = {
    "agrees": ("agrees", "agree"),
    "better": ("is better", "are better"),
    "unclear": ("is unclear", "are unclear"),
    "differs": ("differs", "differ"),
    "worse": ("is worse", "are worse"),
}


def _describe(result: xr.Dataset) -> Iterator[Finding]:
    conditions, replicates, _ = result["value"].shape
    if len(good_rows(result)) < conditions:
        return
    study, compared = study_of(result), compare(result)
    yield Finding(
        f"{study.title}: measured {plural(conditions, 'condition')}, with "
        f"{plural(replicates, 'replicate')} of each."
    )
    if len(judged := compared[compared["verdict"] != ""]):
        yield from _verdicts(judged)
    else:
        table = measurements(result)
        for chart in study.charts(table)[:_MOST_SWEEPS]:
            yield from _extremes(chart, table[table["panel"] == chart.panel])
    if replicates < _FEW_REPLICATES:
        yield warning(
            f"With only {plural(replicates, 'replicate')}, the intervals are themselves unsure, "
            "and too narrow. Raise --replicates before relying on a figure."
        )


def _verdicts(judged: pd.DataFrame) -> Iterator[Finding]:
    counts = judged["verdict"].value_counts()
    told = [plural(counts[name], *verbs) for name, verbs in _VERDICTS.items() if name in counts]
    yield Finding(f"Of {plural(len(judged), 'figure')} that the paper gives, {', '.join(told)}.")
    missed = judged[judged["verdict"].isin(["differs", "worse"])]
    if len(missed):
        named = [
            f"{row.figure} ({number(row.found)}, against {row.published})"
            for row in missed[:_MOST_NAMED].itertuples()
        ]
        more = f"; and {len(missed) - _MOST_NAMED} more" * (len(missed) > _MOST_NAMED)
        yield warning(f"Not as published: {'; '.join(named)}{more}.")
    if "unclear" in counts:
        yield Finding("More --replicates, or `--size full`, may settle what is unclear.")


def _extremes(chart: Chart, rows: pd.DataFrame) -> Iterator[Finding]:
    """Where a swept measure is lowest and highest."""
    if rows["x"].isna().any() or len(chart.measures) > 1:
        return
    spans = []
    for series, mine in rows.dropna(subset=chart.measures[0]).groupby("series", sort=False):
        values = mine.groupby("x")[chart.measures[0]].agg(lambda v: chart.statistic(v.to_numpy()))
        if len(values) > 1:
            ends = (f"{number(values[x])} at {x:g}" for x in (values.idxmin(), values.idxmax()))
            spans.append("from {} to {}".format(*ends) + f" ({series})" * bool(series))
    if spans:
        yield Finding(f"Over {chart.xlabel}, the {chart.ylabel} runs {', and '.join(spans)}.")


STUDY = Reader(_describe)
