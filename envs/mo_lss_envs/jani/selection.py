"""Which properties `--property` means: a text, names in the model, or a `.props` file."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from mo_lss_envs.errors import InputError, ModelError
from mo_lss_envs.jani.document import Part, listing, quote
from mo_lss_envs.jani.properties import is_multi
from mo_lss_envs.jani.property_text import MAX_LENGTH, Names, PropertyText
from mo_lss_envs.text import read_text

_SUFFIXES = (".props", ".prop", ".pctl", ".prctl")
_FILE = re.compile(rf"(.*(?:{'|'.join(map(re.escape, _SUFFIXES))}))(?::(.*))?", re.IGNORECASE)
_EXAMPLE = """--property 'multi(Pmax=? [F "goal"], R{"cost"}min=? [C])'"""


def jani_names(model: Part) -> Names:
    """A JANI model's labels and rewards, which are its global transient variables."""
    variables = model.named("variables", "variable")
    kinds = {name: v.get("type") for name, v in variables.items() if v.data.get("transient")}
    return Names(
        {name: name for name, kind in kinds.items() if kind == "bool"},
        {name: name for name, kind in kinds.items() if kind != "bool"},
        model.get("type") == "dtmc",
    )


def _pick(multi: dict[str, bool], wanted: str | None, source: str, how: str) -> list[str]:
    """The names that are wanted, or else the one obvious property."""
    if wanted is not None:
        names = [wanted] if wanted in multi else [name.strip(' "') for name in wanted.split(",")]
        for name in names:
            if name not in multi:
                raise InputError(
                    f"{source} has no property {quote(name)}; it has: {listing(multi)}"
                )
        return names
    obvious = [name for name in multi if multi[name]] or list(multi)
    if len(obvious) != 1:
        choose = f"choose with {how} among: {listing(multi)}" if multi else f"give {_EXAMPLE}"
        raise InputError(f"{source} has {len(multi) or 'no'} properties; {choose}")
    return obvious


def _parse(text: PropertyText, model: Part, chosen: list[Any]) -> list[Any]:
    for key, declarations in text.declarations.items():
        model.data[key] = [*model.get(key, list, []), *declarations]
    return [text.parse(statement) for statement in chosen]


def _from_file(path: Path, wanted: str | None, model: Part, names: Names) -> list[Any]:
    text = PropertyText(read_text(path, 4 * MAX_LENGTH, fallback="cp1252"), str(path), names)
    found = {s.name or str(number): s for number, s in enumerate(text.statements, 1)}
    multi = {name: statement.multi for name, statement in found.items()}
    chosen = _pick(multi, wanted, str(path), f"--property {path}:NAME")
    return _parse(text, model, [found[name] for name in chosen])


def select(wanted: str | None, path: Path, model: Part, names: Names) -> list[Any]:
    """The JANI expressions of the wanted properties. What they declare is added to `model`."""
    wanted = (wanted or "").strip() or None
    own = model.named("properties", "property")
    if wanted and wanted not in own:
        if match := _FILE.fullmatch(wanted):
            return _from_file(Path(match[1]), match[2], model, names)
        if re.search(r"[\[(=]", wanted):
            text = PropertyText(wanted, "the property", names)
            if not text.statements:
                raise ModelError(f"the property has no objective; give {_EXAMPLE}")
            return _parse(text, model, text.statements)
    if not own and path.with_suffix(".props").is_file():
        return _from_file(path.with_suffix(".props"), wanted, model, names)
    multi = {name: is_multi(part.get("expression")) for name, part in own.items()}
    chosen = _pick(multi, wanted, str(path), "--property NAME")
    return [own[name].get("expression") for name in chosen]
