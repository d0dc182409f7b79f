"""The summaries of several quantiles."""

from __future__ import annotations

from gamformula.report.summary import Summary


class QuantileSummaries(dict[float, Summary]):
    """Each quantile's summary, by its probability."""

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "<hr>".join(summary._repr_html_() for summary in self.values())

    def to_latex(self) -> str:
        """Return each summary as LaTeX, one after another."""
        return "\n\\bigskip\n".join(summary.to_latex() for summary in self.values())

    def to_markdown(self) -> str:
        """Return each summary as Markdown, one after another."""
        return "\n".join(summary.to_markdown() for summary in self.values())
