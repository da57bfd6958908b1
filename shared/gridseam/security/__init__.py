"""N-1 security: outages within areas and across their borders, with no merged model."""

from gridseam.security.check import check_security
from gridseam.security.delivery import as_offered, at_prices, at_setpoint, is_shared
from gridseam.security.lists import split_lists
from gridseam.security.private import secured
from gridseam.security.report import whole_report, with_report
from gridseam.security.watch import Watch

__all__ = [
    "Watch",
    "as_offered",
    "at_prices",
    "at_setpoint",
    "check_security",
    "is_shared",
    "secured",
    "split_lists",
    "whole_report",
    "with_report",
]
