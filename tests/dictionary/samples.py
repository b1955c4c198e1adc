"""Small QuickFIX files."""

FIELDS = """
<field number="11" name="ClOrdID" type="STRING"/> <field number="55" name="Symbol" type="STRING"/>
<field number="627" name="NoHops" type="INT"/> <field number="628" name="HopCompID" type="STRING"/>
"""
HOPS = '<group name="NoHops" required="N"><field name="HopCompID" required="N"/></group>'


def xml(members="", fields="", components="", header="", root='major="4" minor="4"'):
    return f"""<fix {root}><header>{header}</header>
    <messages><message name="Order" msgtype="D" msgcat="Allocation">{members}</message></messages>
    <trailer/><components>{components}</components><fields>{FIELDS}{fields}</fields></fix>"""


def field(type, *values, more=""):
    listed = "".join(f'<value enum="{value}" description="{name}"/>' for value, name in values)
    return f'<field number="9001" name="Odd" type="{type}" {more}>{listed}</field>'


def defined(number, name, type="STRING", *values):
    listed = "".join(f'<value enum="{value}"/>' for value in values)
    return f'<field number="{number}" name="{name}" type="{type}">{listed}</field>'


def members(*names):
    """A name that ends in ! is required."""
    return "".join(f'<field name="{name.rstrip("!")}" required="{"NY"[name[-1] == "!"]}"/>' for name in names)


def with_messages(text, more):
    return text.replace("</messages>", f"{more}</messages>")


TRANSPORT = 'type="FIXT" major="1" minor="1"'
_HEADER = {8: "BeginString", 9: "BodyLength", 35: "MsgType", 49: "SenderCompID", 56: "TargetCompID"}
_HEADER |= {34: "MsgSeqNum", 52: "SendingTime"}


def both_layers(root=TRANSPORT):
    """A header with Desk(5001), and an order that may have a Book(5002)."""
    fields = "".join(defined(*each) for each in (_HEADER | {5001: "Desk", 5002: "Book"}).items())
    header = members(*(f"{name}!" for name in _HEADER.values()), "Desk")
    return xml(members("ClOrdID!", "Book"), fields, header=header, root=root)


def transport_only():
    return both_layers().replace('name="Order" msgtype="D"', 'name="BusinessMessageReject" msgtype="j"')
