"""What ``report.html`` shows of each eye's course over its visits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from octlayers.batch.records.folder import StudyFolder
from octlayers.batch.visits.changes import compared_visits, days_between
from octlayers.batch.visits.series import all_series
from octlayers.figures.wording import short_sector


def courses(study: StudyFolder) -> Iterator[dict[str, Any]]:
    """For each series: its visits, and by quantity and sector each one's change and interval."""
    for series in all_series(study):
        visits = [[one.appointment.visit, 0, False] for one in series.scans[:1]]
        remarks: list[str] = [*series.remarks]
        points: dict[str, dict[str, list[Any]]] = {}
        for later, compared in compared_visits(study, series):
            name = later.appointment.visit
            remarks += [f"{name}: {compared.trouble}"] if compared.trouble else []
            for row in compared.rows:
                if math.isfinite(row["change"]):
                    sectors = points.setdefault(f"{row['layer']} ({row['unit']})", {})
                    sizes = _short(row["change"]), _short(row["interval"])
                    point = [len(visits), *sizes, row["beyond_noise"]]
                    sectors.setdefault(short_sector(row["sector"]), []).append(point)
            visits.append([name, days_between(series.scans[0], later), bool(compared.trouble)])
        if points or remarks:
            title = " ".join((series.subject, series.eye, series.pattern))
            yield {"title": title, "visits": visits, "remarks": remarks, "points": points}


def _short(value: float) -> float | None:
    return float(f"{value:.3g}") if math.isfinite(value) else None
