"""Results for people: a page to act on, and tables for spreadsheets."""

from pyomo_scm.report.page import check_report_path, simulate_for_report, write_report
from pyomo_scm.report.tables import check_results_path, write_results

__all__ = ["check_report_path", "check_results_path", "simulate_for_report", "write_report", "write_results"]
