"""The values of a logical unit's mode pages. All hosts share them, apart from those `per_nexus`."""

import asyncio
from collections.abc import Iterable, Mapping
from pathlib import Path

import msgspec

from ..storage.state_file import StateFile
from .nexus import ItlNexus
from .personality import ModePage

CURRENT, CHANGEABLE, DEFAULT, SAVED = range(4)  # The page control codes.


class _SavedPages(msgspec.Struct):
    model: str
    pages: dict[int, bytes]


class ModeParameters:
    def __init__(self, pages: Iterable[ModePage], model: str, folder: Path) -> None:
        # Page 00h has no standard format, so it goes last.
        self.pages = {page.key: page for page in sorted(pages, key=lambda p: (p.code or 0x40, p.subpage))}
        self.savable = any(page.savable for page in self.pages.values())
        self.saved = {code: page.default for code, page in self.pages.items()}
        self._model = model
        self._file = StateFile.named(folder, "mode-pages", _SavedPages, version=2)
        stored = self._file.load() if self.savable else None
        if stored and stored.model == self._model:
            self.saved |= stored.pages
            for code, page in self.pages.items():
                if self._file.loaded_version == 1 and page.from_version_1 and code in stored.pages:
                    self.saved[code] = page.from_version_1(stored.pages[code])
        self.current = dict(self.saved)

    def reset(self) -> None:
        self.current |= {
            code: self.saved[code] for code, page in self.pages.items() if not page.survives_reset
        }

    def set_default(self, code: int, body: bytes) -> None:
        """For a page whose values follow from the configuration or the state of the device."""
        page = self.pages[code]
        self.pages[code] = ModePage(code, body, page.changeable, page.savable)
        self.saved[code] = self.current[code] = body

    def current_for(self, nexus: ItlNexus) -> dict[int, bytes]:
        return self.current | nexus.mode_pages

    def select(self, nexus: ItlNexus, pages: Mapping[int, bytes]) -> None:
        for key, body in pages.items():
            if not self.pages[key].per_nexus:
                self.current[key] = body
            elif body != self.current[key]:
                nexus.mode_pages[key] = body
            else:
                nexus.mode_pages.pop(key, None)

    def body(self, code: int, control: int, nexus: ItlNexus) -> bytes:
        page = self.pages[code]
        mask = page.changeable.ljust(len(page.default), b"\0")
        return (self.current_for(nexus)[code], mask, page.default, self.saved[code])[control]

    async def save(self) -> None:
        pages = {c: self.current[c] for c, page in self.pages.items() if page.savable and page.changeable}
        await asyncio.to_thread(self._file.save, _SavedPages(self._model, pages))
        self.saved |= pages
