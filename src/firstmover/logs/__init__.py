"""Tables in, checked observations out."""

from firstmover.logs.log import Log
from firstmover.logs.read import read_contexts, read_log, read_table
from firstmover.logs.reading import Reading
from firstmover.logs.tables.spelling import csv_text

__all__ = ["Log", "Reading", "csv_text", "read_contexts", "read_log", "read_table"]
