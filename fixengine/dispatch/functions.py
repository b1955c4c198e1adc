"""Checks of the application's functions, made when they are registered and not at the first message."""

import inspect


def name_of(function: object) -> str:
    return getattr(function, "__name__", None) or repr(function)


def require_async(function: object) -> None:
    if not _is_async(function):
        raise TypeError(f"{name_of(function)!r} must be an `async def` function")


def require_plain(function: object) -> None:
    if _is_async(function):
        raise TypeError(f"{name_of(function)!r} must be a plain `def` function: nothing can wait for it")


def require_parameters(function: object, *names: str) -> None:
    try:
        inspect.signature(function).bind(*names)  # type: ignore[arg-type]
    except TypeError:
        raise TypeError(f"{name_of(function)!r} must be a function of ({', '.join(names)})") from None
    except ValueError:
        pass  # A built-in may have no signature.


def _is_async(function: object) -> bool:
    return inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(type(function).__call__)
