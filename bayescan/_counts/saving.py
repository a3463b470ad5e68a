"""The classes behind the saved records of counts."""

from bayescan._counts.background.fitting import TimeBackground
from bayescan._counts.field import CountField
from bayescan._counts.fit import CountFit
from bayescan._counts.model.rows import CountRows
from bayescan._counts.study import CountStudy
from bayescan._formats.bindings import Binding

BINDINGS = (
    Binding("count_study", CountStudy),
    Binding("count_rows", CountRows),
    Binding("count_fit", CountFit),
    Binding("count_field", CountField),
    Binding("time_background", TimeBackground),
)
