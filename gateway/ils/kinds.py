"""The kinds of ILS. To add one, write its folder and add the folder's name to `KINDS`.

The folder `sierra` has `settings.SierraSettings` and `backend.SierraIls`, and so on. They are
imported on demand, so that a command that only reads the configuration loads no HTTP client.
"""

from pkgutil import resolve_name
from typing import cast

from gateway.config.model import IlsSettings
from gateway.ils.interface import NO_IDS, Ids, Ils

KINDS = ("sip2", "voyager", "sierra", "folio", "alma")  # the first is the default


def settings_class(kind: str) -> type[IlsSettings]:
    found = resolve_name(f"gateway.ils.{kind}.settings:{kind.capitalize()}Settings")
    return cast("type[IlsSettings]", found)


def make_backend(settings: IlsSettings, ids: Ids = NO_IDS) -> Ils:
    found = resolve_name(f"gateway.ils.{settings.kind}.backend:{settings.kind.capitalize()}Ils")
    return cast("type[Ils]", found)(settings, ids)
