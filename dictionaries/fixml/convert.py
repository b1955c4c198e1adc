"""Write the FIXML name tables beside this file from the FIX Repository (2010 edition).

    python dictionaries/fixml/convert.py REPOSITORY

REPOSITORY has a folder for each version, such as FIX.4.4/Fields.xml. Only names and nesting are taken.
"""

import argparse
import json
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

VERSIONS = ("FIX.4.4", "FIX.5.0", "FIX.5.0SP1", "FIX.5.0SP2")
HEADER, TRAILER = "StandardHeader", "StandardTrailer"

Record = dict[str, str]


def read(path: Path) -> list[Record]:
    root = ElementTree.parse(path).getroot()
    return [{child.tag: (child.text or "").strip() for child in record} for record in root]


class Repository:
    def __init__(self, folder: Path) -> None:
        self.fields = {field["Tag"]: field for field in read(folder / "Fields.xml")}
        self.components = {component["Name"]: component for component in read(folder / "Components.xml")}
        self.messages = [message for message in read(folder / "Messages.xml") if message["NotReqXML"] == "0"]
        self.contents: dict[str, list[Record]] = defaultdict(list)
        for row in sorted(read(folder / "MsgContents.xml"), key=lambda row: float(row["Position"])):
            if row["TagText"] not in (HEADER, TRAILER):
                self.contents[row["ComponentID"]].append(row)

    def carries(self, owner: Record, field: Record) -> bool:
        if not field.get("AbbrName"):
            return False
        if field["NotReqXML"] == "0":
            return True
        # The flag also falls on a few fields that have a name and a use: PutOrCall, and MsgSeqNum in SP1.
        return field["Name"] == "MsgSeqNum" if owner["Name"] == HEADER else field["Type"] != "Length"

    def describe(self, owner: Record) -> str:
        """One message or component as an inline table."""
        rows = self.contents[owner["ComponentID"]]
        table: dict[str, object] = {"element": "Hdr" if owner["Name"] == HEADER else owner["AbbrName"]}
        if self.fields.get(rows[0]["TagText"], {}).get("Type") == "NumInGroup":
            table["counter"], rows = int(rows[0]["TagText"]), rows[1:]
        if owner.get("ComponentType") == "OptimisedImplicitBlockRepeating":
            # Each entry is the group's only component, with no element around it.
            owner = self.components[rows[0]["TagText"]]
            rows = self.contents[owner["ComponentID"]]
        if owner.get("ComponentType") == "XMLDataBlock":
            table["content"], rows = int(rows[1]["TagText"]), rows[2:]

        fields = [self.fields[row["TagText"]] for row in rows if row["TagText"].isdigit()]
        fields = [field for field in fields if self.carries(owner, field)]
        blocks = [row for row in rows if not row["TagText"].isdigit()]
        table["attributes"] = [int(field["Tag"]) for field in fields]
        table["children"] = [row["TagText"] for row in blocks]
        table["required"] = [row["TagText"] for row in blocks if row["Reqd"] == "1"]
        table["renamed"] = [
            [int(field["Tag"]), field["BaseCategoryAbbrName"]]
            for field in fields
            if field.get("BaseCategory") == owner["CategoryID"]
        ]
        pairs = (f"{key} = {json.dumps(value)}" for key, value in table.items() if value)
        return f"{{ {', '.join(pairs)} }}"


def convert(folder: Path) -> str:
    repository = Repository(folder)
    lines = [f"# FIXML names of {folder.name}, written by convert.py from FIX Protocol Limited's Repository."]
    lines += ["", "[attributes]"]
    lines += [
        f'{tag} = "{field["AbbrName"]}"'
        for tag, field in repository.fields.items()
        if field.get("AbbrName") and field["Type"] != "NumInGroup"
    ]
    lines += ["", "[components]"]
    lines += [
        f"{name} = {repository.describe(component)}"
        for name, component in repository.components.items()
        if name != TRAILER
    ]
    lines += ["", "[messages]"]
    lines += [f"{message['MsgType']} = {repository.describe(message)}" for message in repository.messages]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write the FIXML name tables from the FIX Repository.")
    parser.add_argument("repository", type=Path)
    root = parser.parse_args().repository
    for version in VERSIONS:
        Path(__file__).with_name(f"{version}.toml").write_text(convert(root / version), encoding="utf-8")
