"""Telling bounces, complaints and automatic replies from ordinary mail."""

from .reader import read_report
from .types import Report, ReportedRecipient

__all__ = ["Report", "ReportedRecipient", "read_report"]
