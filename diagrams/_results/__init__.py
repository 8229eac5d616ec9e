"""What a run gives: signals by name, their plots and their files."""

from .csv_form import spreadsheet_safe, table_times
from .result import result_of
from .signal import Ticks
from .storage import INDEX, check_result_path, contents_of

__all__ = ["INDEX", "Ticks", "check_result_path", "contents_of", "result_of", "spreadsheet_safe", "table_times"]
