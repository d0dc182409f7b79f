"""The summaries of several quantiles."""

from __future__ import annotations

from gamformula.report.summary import Summary


class QuantileSummaries(dict[float, Summary]):
    """Each quantile's summary, by its probability."""

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "<hr>".join(summary._repr_html_() for summary in self.values())
