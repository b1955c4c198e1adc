"""Which messages are worth having late.

A report tells of something that has happened. Anything else, market data and unknown types included, is
perishable: a late order is worse than none.
"""

REPORTS = {
    "3": "Reject",
    "8": "ExecutionReport",
    "9": "OrderCancelReject",
    "B": "News",
    "N": "ListStatus",
    "P": "AllocationInstructionAck",
    "Q": "DontKnowTrade",
    "Y": "MarketDataRequestReject",
    "j": "BusinessMessageReject",
    "r": "OrderMassCancelReport",
    "AE": "TradeCaptureReport",
    "AG": "QuoteRequestReject",
    "AI": "QuoteStatusReport",
    "AK": "Confirmation",
    "AM": "PositionMaintenanceReport",
    "AP": "PositionReport",
    "AR": "TradeCaptureReportAck",
    "AS": "AllocationReport",
    "AT": "AllocationReportAck",
    "AU": "ConfirmationAck",
    "AW": "AssignmentReport",
    "BL": "AdjustedPositionReport",
    "BZ": "OrderMassActionReport",
}


def is_perishable(msg_type: str) -> bool:
    return msg_type not in REPORTS
