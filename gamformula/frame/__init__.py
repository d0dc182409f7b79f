"""The user's data to clean float64 and categorical columns, with one missing-row mask."""

from gamformula.frame.frame import Column, Factor, Frame, Variable
from gamformula.frame.learn import learn_frame
from gamformula.frame.spec import FrameSpec
from gamformula.frame.tables import Table, as_pandas, as_table

__all__ = [
    "Column",
    "Factor",
    "Frame",
    "FrameSpec",
    "Table",
    "Variable",
    "as_pandas",
    "as_table",
    "learn_frame",
]
