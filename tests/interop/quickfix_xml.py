"""QuickFIX's wheel has no data dictionaries, so they are written from the bundled ones."""

from xml.etree.ElementTree import Element, ElementTree, SubElement

from fixengine.dictionary import FIXT, bundled

_TYPES = {"UTCDateOnly": "UTCDATE"}


def write(version, msg_types, path):
    """The session messages and these application messages, with components flattened."""
    dictionary = bundled(version)
    kind, major, minor = version.split(".")
    root = Element("fix", type=kind, major=major, minor=minor[0], servicepack=minor[3:] or "0")
    used = set()

    def add(parent, layout):
        for member in layout:
            used.add(member.tag)
            name, required = dictionary.fields[member.tag].name, "NY"[member.required]
            child = SubElement(parent, "group" if member.entry else "field", name=name, required=required)
            add(child, member.entry or ())

    add(SubElement(root, "header"), dictionary.flatten(dictionary.header))
    add(SubElement(root, "trailer"), dictionary.flatten(dictionary.trailer))
    messages = SubElement(root, "messages")
    for msg_type, message in dictionary.messages.items():
        if message.admin or msg_type in msg_types:
            category = "admin" if message.admin else "app"
            element = SubElement(messages, "message", name=message.name, msgtype=msg_type, msgcat=category)
            add(element, dictionary.layout(msg_type))
    fields = SubElement(root, "fields")
    for tag in sorted(used):
        field = dictionary.fields[tag]
        type_name = _TYPES.get(field.type, field.type.upper())
        element = SubElement(fields, "field", number=str(tag), name=field.name, type=type_name)
        # In FIXT.1.1 the list of message types is the application's business.
        for value, name in () if field.open or (version, tag) == (FIXT, 35) else field.values.items():
            SubElement(element, "value", enum=value, description=name)
    ElementTree(root).write(path)
