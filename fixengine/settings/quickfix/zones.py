"""The time zone names of Windows, Java and Go, as a schedule writes them."""

import re

from fixengine.settings.schedule import zone_named

# Java's abbreviations, from java.time.ZoneId.SHORT_IDS. EST, HST and MST are IANA names too.
_JAVA = {
    "ACT": "Australia/Darwin",
    "AET": "Australia/Sydney",
    "AGT": "America/Argentina/Buenos_Aires",
    "ART": "Africa/Cairo",
    "AST": "America/Anchorage",
    "BET": "America/Sao_Paulo",
    "BST": "Asia/Dhaka",
    "CAT": "Africa/Harare",
    "CNT": "America/St_Johns",
    "CST": "America/Chicago",
    "CTT": "Asia/Shanghai",
    "EAT": "Africa/Addis_Ababa",
    "ECT": "Europe/Paris",
    "IET": "America/Indiana/Indianapolis",
    "IST": "Asia/Kolkata",
    "JST": "Asia/Tokyo",
    "MIT": "Pacific/Apia",
    "NET": "Asia/Yerevan",
    "NST": "Pacific/Auckland",
    "PLT": "Asia/Karachi",
    "PNT": "America/Phoenix",
    "PRT": "America/Puerto_Rico",
    "PST": "America/Los_Angeles",
    "SST": "Pacific/Guadalcanal",
    "VST": "Asia/Ho_Chi_Minh",
}
# People write these for a place, whatever the season.
_SUMMER = {
    "EDT": "America/New_York",
    "CDT": "America/Chicago",
    "MDT": "America/Denver",
    "PDT": "America/Los_Angeles",
    "CEST": "Europe/Paris",
    "AEDT": "Australia/Sydney",
}
_UNKNOWN_TO_JAVA = "Java has no such name, so check the hours that QuickFIX really kept"
_OFFSET = re.compile(r"(GMT|UTC)([+-])([0-9]{1,2}):?([0-9]{2})?")


def zone(name: str, notes: list[str]) -> str:
    """Raises ValueError for a name that none of them has."""
    name = " ".join(name.split())
    if name.lower() in ("utc", "local"):
        return "UTC" if name.lower() == "utc" else "local"
    if name in _JAVA:
        # Some surprise: BST is Bangladesh.
        notes.append(f"the time zone {name} is read as Java does: {_JAVA[name]}")
        return _JAVA[name]
    if name in _SUMMER:
        notes.append(f"the time zone {name} is read as {_SUMMER[name]}, in winter too; {_UNKNOWN_TO_JAVA}")
        return _SUMMER[name]
    if " " in name or re.fullmatch(r"UTC[+-][0-9]{2}", name):
        # The Unicode CLDR's table, which tzlocal keeps up to date.
        from tzlocal.windows_tz import win_tz

        name = next((iana for windows, iana in win_tz.items() if windows.lower() == name.lower()), name)
    if offset := _OFFSET.fullmatch(name):
        name = f"UTC{offset[2]}{offset[3]:0>2}:{offset[4] or '00'}"
        if offset[1] == "UTC" and offset[0] != name:
            notes.append(f"the time zone {offset[0]} is read as {name}; {_UNKNOWN_TO_JAVA}")
    zone_named(name)
    return name
