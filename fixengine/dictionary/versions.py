"""The names and ApplVerID(1128) codes of the FIX versions."""

FIXT = "FIXT.1.1"
SP2 = "FIX.5.0SP2"
FIX_LATEST = "FIX.Latest"
"""FIX 5.0 SP2 with its extension packs."""
ASSUMED = SP2
"""The version of a message, a file or a command that states none."""

APPL_VER_IDS = {
    "FIX.4.0": "2",
    "FIX.4.1": "3",
    "FIX.4.2": "4",
    "FIX.4.3": "5",
    "FIX.4.4": "6",
    "FIX.5.0": "7",
    "FIX.5.0SP1": "8",
    SP2: "9",
    FIX_LATEST: "10",
}
VERSIONS = tuple(APPL_VER_IDS)
"""The application versions, oldest first. Their names also sort in that order, and before FIXT."""

_BY_CODE = {code: version for version, code in APPL_VER_IDS.items()}


def version_of(appl_ver_id: str) -> str | None:
    """The version that an ApplVerID stands for. Some engines send the name in place of the code."""
    return appl_ver_id if appl_ver_id in APPL_VER_IDS else _BY_CODE.get(appl_ver_id)


def begin_string_of(version: str) -> str:
    """The BeginString that a version travels under unless told otherwise."""
    return version if version.startswith("FIX.4") else FIXT


BEGIN_STRINGS = tuple(dict.fromkeys(map(begin_string_of, VERSIONS)))
