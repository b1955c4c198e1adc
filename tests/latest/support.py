"""A MiFID II order, and engines that take it or not."""

from fixengine import Message
from tests.cli.decoding import ORDER, frame
from tests.support import make_engine, order_text, stamp

SP2, LATEST = "FIX.5.0SP2", "FIX.Latest"
PACKS = {"version": SP2, "extension_packs": True}
MIFID = "453=2|448=5493001KJTIIGC8Y1R12|447=N|452=1|448=7|447=P|452=12|2376=24|1724=5|2593=1|2594=4|2595=Y"


def mifid_text(cl_ord_id="A1", header=""):
    return f"{order_text(cl_ord_id, header)}|{MIFID}"


def mifid_frame(header=""):
    return frame(body=f"{ORDER}{MIFID}|", begin="FIXT.1.1", route=f"{header}49=FUND|56=BROKER|")


def mifid_order(**options):
    fields = {"ClOrdID": "A1", "Symbol": "ZED", "Side": "1", "TransactTime": stamp(), "OrdType": "1"}
    fields["NoPartyIDs"] = [{"PartyID": "7", "PartyIDSource": "P", "PartyRole": 12}]
    fields["NoOrderAttributes"] = [{"OrderAttributeType": 4, "OrderAttributeValue": "Y"}]
    return Message("D", fields | {"OrderOrigination": 5}, **options)


def engine_with_packs(**session):
    return make_engine(**PACKS | session)
