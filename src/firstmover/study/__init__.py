"""A live study: ask and tell, on one SQLite file."""

from firstmover.study.results import Export, History, Receipt, Status, Trial, Trials
from firstmover.study.study import Study
from firstmover.study.study import snapshot as snapshot

__all__ = ["Export", "History", "Receipt", "Status", "Study", "Trial", "Trials"]
