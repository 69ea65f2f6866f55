"""Finding and checking a language's gettext catalogue, and starting a new one."""

import io
import os
from gettext import GNUTranslations
from pathlib import Path
from string import Formatter
from typing import Any

from bayesfh.errors import BayesFHError, counted, listing, warn
from bayesfh.runtime.language import ENGLISH, Language
from bayesfh.runtime.writing import PathLike, local_path

FOLDER = Path(__file__).with_name("locales")
TEMPLATE = FOLDER / "bayesfh.pot"


def is_catalogue(language: Any) -> bool:
    return isinstance(language, os.PathLike) or str(language).lower().endswith(".po")


def language_of(given: str | PathLike) -> Language:
    """From a code such as "es" or "pt_PT", or from the path of a catalogue."""
    if given == "en":
        return ENGLISH
    if is_catalogue(given):
        catalogue = _read(local_path(given))
        return _language(_locale(catalogue.locale_identifier or Path(given).stem), catalogue)
    locale = _locale(given)
    if locale.language == "en":
        return _language(locale, None)
    shipped = FOLDER / f"{locale.language}.po"
    if not shipped.exists():
        known = ["en", *sorted(path.stem for path in FOLDER.glob("*.po"))]
        raise BayesFHError(
            f"There is no catalogue for {given!r}; there are {listing(known)}. To add one, run "
            f"`bayesfh language {given} > {given}.po`, translate that file, and give its path as "
            "the language."
        )
    return _language(locale, _read(shipped))


def blank_catalogue(code: str) -> str:
    """Every sentence, with room for as many plural forms as the language has."""
    from babel.messages.catalog import Catalog
    from babel.messages.pofile import write_po

    catalogue = Catalog(_locale(code), project="bayesfh", header_comment="", fuzzy=False)
    catalogue.update(_read(TEMPLATE))
    text = io.BytesIO()
    write_po(text, catalogue, width=100, no_location=True)
    return text.getvalue().decode().lstrip()


def _locale(code: Any) -> Any:
    from babel import Locale, UnknownLocaleError

    try:
        return Locale.parse(str(code).replace("-", "_"))
    except (UnknownLocaleError, ValueError) as error:
        raise BayesFHError(
            f'{code!r} is no code of a language. Give one such as "es" or "pt_PT". A catalogue of '
            'your own ends in .po, and has such a code in its "Language" line.'
        ) from error


def _read(path: Path) -> Any:
    from babel.messages.pofile import PoFileError, read_po

    try:
        content = path.read_bytes().removeprefix("\ufeff".encode())
        return read_po(io.BytesIO(content), abort_invalid=True)
    except (OSError, PoFileError, ValueError) as error:
        raise BayesFHError(
            f"The catalogue {path} cannot be read ({error}). Give a gettext .po file in UTF-8."
        ) from error


def _language(locale: Any, catalogue: Any) -> Language:
    from babel.numbers import get_decimal_symbol, get_group_symbol

    percent = locale.percent_formats[None]
    return Language(
        tag=str(locale).replace("_", "-"),
        translations=ENGLISH.translations if catalogue is None else _translations(catalogue),
        decimal=get_decimal_symbol(locale),
        group=get_group_symbol(locale),
        percent_sign=(percent.prefix[0], percent.suffix[0]),
        direction=locale.text_direction,
    )


def _translations(catalogue: Any) -> GNUTranslations:
    from babel.messages.mofile import write_mo

    untranslated = 0
    for original in filter(lambda message: message.id, _read(TEMPLATE)):
        message = catalogue.get(original.id)
        if message is None or message.fuzzy or not all(_forms(message.string)):
            untranslated += 1
        else:
            _check_placeholders(_forms(original.id)[-1], _forms(message.string))
    if untranslated:
        warn(f"The catalogue lacks {counted(untranslated, 'translation')}, which stay in English.")
    compiled = io.BytesIO()
    write_mo(compiled, catalogue)
    return GNUTranslations(io.BytesIO(compiled.getvalue()))


def _forms(text: str | tuple[str, ...] | list[str]) -> list[str]:
    return [text] if isinstance(text, str) else list(text)


def _check_placeholders(english: str, translations: list[str]) -> None:
    """A figure must not get lost. Only {count} may, since "one area" needs none."""
    wanted = _placeholders(english)
    for translation in translations:
        given = _placeholders(translation)
        if not (given is not None and wanted is not None and wanted - {"count"} <= given <= wanted):
            raise BayesFHError(
                f"The translation {translation!r} must have the same names in braces as "
                f"{english!r}. Correct the catalogue."
            )


def _placeholders(sentence: str) -> set[str] | None:
    """None if its braces do not match. A name includes any format, so that none gets through."""
    try:
        parts = list(Formatter().parse(sentence))
    except ValueError:
        return None
    return {f"{name}{style}{how or ''}" for _, name, style, how in parts if name is not None}
