"""The page's files: served one by one, or packed into a report."""

import re
from importlib.util import find_spec
from pathlib import Path

import msgspec

_ASSETS = Path(__file__).with_name("assets")


def assets() -> dict[str, Path]:
    """Each file by the name under which the document asks for it."""
    plotly = find_spec("plotly")  # only its script is wanted, so it is never imported
    if plotly is None or plotly.origin is None:
        raise ModuleNotFoundError("plotly, which draws the charts, is not installed")
    script = Path(plotly.origin).with_name("package_data") / "plotly.min.js"
    return {path.name: path for path in (*_ASSETS.iterdir(), script)}


def standalone(data: object) -> str:
    """The document with all that it needs inside, and `data` in place of the API."""
    texts = {name: path.read_text("utf-8") for name, path in assets().items()}
    # Without "<", no name or reason can end the element that holds it.
    embedded = msgspec.json.encode(data).decode().replace("<", "\\u003c")

    def inline(link: re.Match[str]) -> str:
        if link["style"]:
            return f"<style>{texts[link['style']]}</style>"
        if link["script"] == "live.js":
            holder = f'<script type="application/json" id="data">{embedded}</script>'
            return f"{holder}<script>{texts['report.js']}</script>"
        return f"<script>{texts[link['script']]}</script>"

    links = r'<link rel="stylesheet" href="(?P<style>.+?)">|<script src="(?P<script>.+?)"></script>'
    return re.sub(links, inline, texts["index.html"])
