"""Small views of a dictionary that make assertions readable."""


def tags(layout):
    return [member.tag for member in layout]


def required(layout):
    return [member.tag for member in layout if member.required]


def entry(layout, *counters):
    for counter in counters:
        layout = next(member.entry for member in layout if member.tag == counter)
    return layout


def levels(layout):
    yield layout
    for member in layout:
        if member.entry is not None:
            yield from levels(member.entry)


def contents(dictionary):
    return [
        getattr(dictionary, name)
        for name in ("version", "fields", "components", "messages", "header", "trailer")
    ]
