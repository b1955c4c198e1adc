"""Makes QuickFIX files that are odd in many ways at once. Every name that a message uses is defined."""

import random
from xml.sax.saxutils import quoteattr

NAMES = [
    *(
        "Desk Code",
        " Desk",
        "Desk ",
        "Desk",
        "desk",
        "DESK",
        "5Year",
        "5001",
        "Buy-Sell",
        "P&L",
        "a.b/c",
        "Größe",
    ),
    *(
        "注文",
        "数量",
        "class",
        "None",
        "True",
        "import",
        "self",
        "Model",
        "Entry",
        "Header",
        "header",
        "unknown",
    ),
    *(
        "Decimal",
        "model_config",
        "_",
        "__init__",
        "",
        "?",
        "A[1]",
        "@A",
        "A!",
        "A:B",
        "A=B",
        "x,y",
        'q"',
        "D",
        "open",
    ),
    *("NoLegs", "Legs", "LegsEntry", "Blob", "BlobLen", "BlobLength", "Logon", "Side", "SideCode", "MsgType"),
]
TYPES = [
    *("STRING", "INT", "CHAR", "BOOLEAN", "DATA", "XMLDATA", "LENGTH", "NUMINGROUP", "PRICE", "UTCTIMESTAMP"),
    *("MULTIPLEVALUESTRING", "MULTIPLECHARVALUE", "LOCALMKTDATE", "SEQNUM", "Text", ""),
]
VALUES = [
    "1",
    "01",
    "-1",
    "2",
    "A",
    "a",
    "Y",
    "",
    " ",
    "a b",
    "=",
    '"',
    "'''",
    "\\",
    "é",
    "٣",
    "1.5",
    "x\ny",
    "open",
]
MSG_TYPES = ["D", "D", "8", "U1", "U2", "u1", "0", "A", "n", "U.3", "'", '"', "\\", "U 4", ""]
ROOTS = [
    *('major="4" minor="4"', 'major="4" minor="0"', 'type="FIX" major="5" minor="0" servicepack="SP2"'),
    *(
        'major="5" minor="0"',
        'type="FIXT" major="1" minor="1"',
        'major="7" minor="2"',
        'major="Latest" minor=""',
    ),
]
STRAYS = ["text", "/>", "<!-- a -- b -->", "<note/>", '<filed name="Nowhere"/>', "&", "<?xml version='1.0'?>"]
STANDARD = {
    8: "BeginString",
    9: "BodyLength",
    10: "CheckSum",
    34: "MsgSeqNum",
    49: "SenderCompID",
    90: "Extra",
}


def odd_dictionary(seed):
    return _Maker(random.Random(seed)).text()


class _Maker:
    def __init__(self, chance):
        self.chance = chance
        # Most files define a name once, as C++ demands.
        self.fields = chance.sample(NAMES, 14) if chance.random() < 0.7 else chance.choices(NAMES, k=14)
        self.components = chance.choices(NAMES, k=4)

    def text(self):
        chance = self.chance
        header = "".join(f'<field name="{STANDARD[tag]}" required="Y"/>' for tag in (8, 9, 34, 49))
        # A component names only those before it, so none contains itself.
        components = [
            f"<component name={quoteattr(name)}>{self.members(self.components.index(name))}</component>"
            for name in self.components
        ]
        components.append(
            '<component name="Spare"><field name="Nowhere"/><component name="Spare"/></component>'
        )
        messages = [
            f"<message name={self.pick(NAMES)} msgtype={self.pick(MSG_TYPES)}>{self.members(4)}</message>"
            for _ in range(4)
        ]
        fields = [f'<field number="{tag}" name="{name}" type="STRING"/>' for tag, name in STANDARD.items()]
        fields += map(self.field, self.fields)
        sections = [
            f"<header>{header}{self.members(4) if chance.random() < 0.3 else ''}</header>",
            '<trailer><field name="CheckSum" required="Y"/></trailer>',
            f"<messages>{self.mixed(messages)}</messages>",
            f"<components>{self.mixed(components)}</components>",
            f"<fields>{self.mixed(fields)}</fields>",
        ]
        start = chance.choice(["", "", "", "\n", "<!-- ours -->", "ï»¿"])
        return f'{start}<?xml version="1.0"?><fix {chance.choice(ROOTS)}>{self.mixed(sections)}</fix>'

    def field(self, name):
        chance = self.chance
        number = chance.randrange(5001, 5020)
        if chance.random() < 0.15:
            number = chance.choice(
                [f"0{number}", f" {number} ", f"{number}a", "", "0", "TBD", 90, 95, 627, 1128]
            )
        values = [
            f"<value enum={self.pick(VALUES)} description={self.pick(NAMES)}/>"
            for _ in range(chance.choice([0, 0, 1, 4]))
        ]
        attributes = f'number="{number}" name={quoteattr(name)} type={self.pick(TYPES)}'
        return f"<field {attributes}>{self.mixed(values)}</field>"

    def members(self, components, depth=0):
        members = []
        for _ in range(self.chance.randrange(5)):
            kind, flag = self.chance.random(), self.pick(["Y", "Y", "N", "N", "y", "", "true"])
            if kind < 0.2 and components:
                members.append(f"<component name={self.pick(self.components[:components])} required={flag}/>")
            elif kind < 0.4 and depth < 2:
                entry = self.members(components, depth + 1)
                members.append(f"<group name={self.pick(self.fields)} required={flag}>{entry}</group>")
            else:
                members.append(f"<field name={self.pick(self.fields)} required={flag}/>")
        return self.mixed(members)

    def pick(self, texts):
        return quoteattr(self.chance.choice(texts))

    def mixed(self, parts):
        parts = [*parts, *(self.chance.choice(STRAYS) for _ in range(self.chance.random() < 0.05))]
        self.chance.shuffle(parts)
        return "".join(parts)
