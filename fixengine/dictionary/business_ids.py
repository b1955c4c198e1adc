"""The field of each message type that a BusinessMessageReject quotes in BusinessRejectRefID(379).

It is the id that the message's sender gave it, and so not always the first id in the message: a report
carries the ClOrdID of the order that it answers, but is itself known by its ExecID.
"""

_TYPES_BY_FIELDS: dict[tuple[int, ...], str] = {
    (2,): "7",  # AdvId
    (11,): "9 D F G q AB AC CA",  # ClOrdID
    (11, 37): "H",  # ClOrdID, OrderID
    (17,): "8 Q BN",  # ExecID
    (23,): "6",  # IOIID
    (37,): "r",  # OrderID
    (66,): "E K L M N m",  # ListID
    (70,): "J P BM",  # AllocID
    (117, 1166, 131): "S Z b i CW",  # QuoteID, QuoteMsgID, QuoteReqID
    (131,): "R AG",  # QuoteReqID
    (148,): "B",  # Headline
    (164,): "C",  # EmailThreadID
    (262,): "V W X Y",  # MDReqID
    (320,): "c v x z",  # SecurityReqID
    (322, 964): "d w y AA BK BP BR",  # SecurityResponseID, SecurityReportID
    (324,): "e f CN CO",  # SecurityStatusReqID
    (335,): "g h BI BJ BS",  # TradSesReqID
    (390, 391): "l",  # BidID, ClientBidID
    (391,): "k",  # ClientBidID
    (513,): "o p",  # RegistID
    (548,): "s t u",  # CrossID
    (568,): "AD AQ",  # TradeRequestID
    (571, 1003): "AE AR",  # TradeReportID, TradeID
    (584,): "AF",  # MassStatusReqID
    (644,): "AH",  # RFQReqID
    (649, 693, 117, 1166): "a AI",  # QuoteStatusReqID, QuoteRespID, QuoteID, QuoteMsgID
    (664,): "AK AU",  # ConfirmID
    (693,): "AJ",  # QuoteRespID
    (710,): "AL AN",  # PosReqID
    (721,): "AM AO AP BL",  # PosMaintRptID
    (755,): "AS AT",  # AllocReportID
    (777, 162): "T",  # SettlInstMsgID, SettlInstID
    (791,): "AV",  # SettlInstReqID
    (833,): "AW",  # AsgnRptID
    (859,): "BH",  # ConfirmReqID
    (894,): "AX",  # CollReqID
    (902,): "AY",  # CollAsgnID
    (904,): "AZ",  # CollRespID
    (908,): "BA DQ",  # CollRptID
    (909,): "BB BG",  # CollInquiryID
    (923,): "BE BF",  # UserRequestID
    (932,): "BD",  # NetworkResponseID
    (933,): "BC",  # NetworkRequestID
    (977,): "BO",  # ContIntRptID
    (1160,): "BQ",  # SettlObligMsgID
    (1346,): "BW",  # ApplReqID
    (1353,): "BX",  # ApplResponseID
    (1356,): "BY",  # ApplReportID
    (1369,): "BZ",  # MassActionReportID
    (1393,): "BT",  # MarketReqID
    (1394,): "BU BV",  # MarketReportID
    (1497,): "CC",  # StreamAsgnReqID
    (1501,): "CD CE",  # StreamAsgnRptID
    (2423,): "DJ",  # MassOrderRequestID
    (2424, 2423): "DK",  # MassOrderReportID, MassOrderRequestID
}
ID_FIELDS = {msg_type: tags for tags, types in _TYPES_BY_FIELDS.items() for msg_type in types.split()}
"""The first of them that a message has is its id."""
_USUAL_IDS = (11, 17, 131, 117, 262, 320, 70, 66, 571, 710)


def id_fields(msg_type: str) -> tuple[int, ...]:
    """A venue's own type is searched for the ids that such types tend to borrow."""
    return ID_FIELDS.get(msg_type, _USUAL_IDS)
