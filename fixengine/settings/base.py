"""What all settings models share: they are frozen, and a fault becomes one sentence that names its key."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, ValidationError

from fixengine._spelling import did_you_mean
from fixengine.errors import FixError


class SettingsError(FixError, ValueError):
    """The settings cannot be used. The text names the file, the key and the cause, and holds no secret."""

    def __init__(self, cause: str, *key: str, file: Path | None = None) -> None:
        self.cause = cause
        self.key = key
        super().__init__(": ".join(str(part) for part in (file, ".".join(key), cause) if part))


class Model(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        hide_input_in_errors=True,
    )

    def __init__(self, /, **values: Any) -> None:
        # Pydantic calls this for nested tables too, so each level adds its own part of the key.
        self.check_keys(values)
        fields = type(self).model_fields
        for key, value in values.items():
            if value is False and fields[key].default is None:
                values[key] = None  # TOML has no null with which to take back a default.
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _first_fault(error) from None

    @classmethod
    def check_keys(cls, keys: Iterable[str]) -> None:
        """Refuse a key that this table does not have."""
        fields = cls.model_fields
        for key in keys:
            if key not in fields:
                raise SettingsError("unknown key" + did_you_mean(str(key), fields), str(key))


def absolute(path: str | Path, folder: Path | None = None) -> Path:
    """`path` as seen from `folder`, or from the working directory."""
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    if isinstance(path, Path) and path.is_absolute():
        return path
    # Links are not followed: a renewed certificate is often a link that has moved.
    return (folder or Path()).joinpath(os.path.expanduser(path)).absolute()  # noqa: PTH111


_CAUSES = {
    "missing": "is required",
    "dict_type": "should be a table",
    "model_type": "should be a table",
    "tuple_type": "should be a list",
    "string_type": "should be text, in quotes",
    "path_type": "should be a path, in quotes",
    "bool_type": "should be true or false",
    "bool_parsing": "should be true or false",
    "int_parsing": "should be a whole number",
    "int_from_float": "should be a whole number",
    "float_parsing": "should be a number",
}


def _first_fault(error: ValidationError) -> SettingsError:
    fault = error.errors(include_url=False, include_input=False)[0]
    key = [part for part in fault["loc"] if isinstance(part, str)]
    raised = fault.get("ctx", {}).get("error")
    if isinstance(raised, SettingsError):
        return SettingsError(raised.cause, *key, *raised.key)
    if isinstance(raised, ValueError):
        return SettingsError(str(raised), *key)
    return SettingsError(_CAUSES.get(fault["type"]) or fault["msg"].removeprefix("Input "), *key)


def field_text(text: str) -> str:
    """Refuse text that could not be one FIX field's value."""
    if not text:
        raise ValueError("cannot be empty")
    if "\x01" in text:
        raise ValueError("cannot hold the field separator SOH")
    return text


def _secret(secret: SecretStr) -> SecretStr:
    field_text(secret.get_secret_value())
    return secret


def _not_blank(path: object) -> object:
    if path == "":
        raise ValueError("cannot be empty")
    return path


def _not_bool(value: object) -> object:
    # Numbers are read laxly, so that "${PORT}" works, and that would take true for 1.
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _listed(value: object) -> object:
    is_one = isinstance(value, str | Mapping) or not isinstance(value, Iterable) or hasattr(value, "_fields")
    return (value,) if is_one else value


OneOrMore = BeforeValidator(_listed)
"""Lets a single item stand for a list of one."""

Text = Annotated[str, AfterValidator(field_text)]
Secret = Annotated[SecretStr, AfterValidator(_secret)]
AbsolutePath = Annotated[Path, BeforeValidator(_not_blank), AfterValidator(lambda path: absolute(path))]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_bool)]
NotNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_bool)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_not_bool)]
Limit = Annotated[int, Field(gt=0), BeforeValidator(_not_bool)]
