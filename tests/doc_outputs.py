"""The output that the manual shows after its Python blocks.

    python -m tests.doc_outputs [PAGE ...]

reruns the blocks of these pages, or of all, and rewrites the text block and the figure that follow each. It
leaves alone a block that comes straight after an HTML comment, and the command's output in first-study.md.
"""

import contextlib
import io
import math
import re
import sys
import tempfile
from pathlib import Path

from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

EXAMPLE = re.compile(r"(?<!-->\n)```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<shown>.*?)```\n)?", re.S)
FIGURE = re.compile(r"\n!\[[^\]]*\]\((?P<path>[^)]+)\)")

NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
# Run counts, the surrogate's checks, error bars, and the rules of tables, whose length follows the padding.
NOT_COMPARED = re.compile(
    r"\b\d+ (?:new )?runs?\b|(?<=leave-one-out error ).+|(?:(?<=± )|(?<=lie up to ))\S+|-{2,}"
)
# Rounding on another machine can lead to other runs, and each result is good to 5%.
RELATIVE_TOLERANCE = 0.1


def save_small(figure: Figure | Path, target: Path) -> None:
    """At the manual's resolution, and in few colours, as it is kept in the repository."""
    if isinstance(figure, Figure):
        figure.savefig(buffer := io.BytesIO(), dpi=150)
    image = Image.open(buffer if isinstance(figure, Figure) else figure).convert("RGB")
    small = image.resize((image.width * 2 // 3, image.height * 2 // 3), Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    small.quantize(128, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def run_examples(text: str, on_figure=lambda figure, path: None) -> list[str]:
    """What each Python block of a page prints, when they run in order in an empty folder."""
    names, outputs = {}, []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in EXAMPLE.finditer(text):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(example["code"], names)
            outputs.append(printed.getvalue())
            if shown := FIGURE.match(text, example.end()):
                assert pyplot.get_fignums(), f"No figure is drawn by the code above {shown['path']}."
                on_figure(pyplot.gcf(), shown["path"])
            pyplot.close("all")
    return outputs


def with_outputs(text: str, outputs: list[str]) -> str:
    """The page with these outputs after its Python blocks, in place of those that it shows."""
    remaining = iter(outputs)

    def rewritten(example: re.Match) -> str:
        code, output = f"```python\n{example['code']}```\n", next(remaining)
        return f"{code}\n```text\n{output}```\n" if output else code

    return EXAMPLE.sub(rewritten, text)


def agrees(shown: str, printed: str) -> bool:
    """Whether two outputs have the same words, and nearly the same numbers."""
    old, new = (NUMBER.split(NOT_COMPARED.sub(" ", text)) for text in (shown, printed))
    same_words = [part.split() for part in old[::2]] == [part.split() for part in new[::2]]
    return same_words and all(map(_is_close, old[1::2], new[1::2]))


def _is_close(shown: str, printed: str) -> bool:
    return math.isclose(float(shown), float(printed), rel_tol=RELATIVE_TOLERANCE)


def main(pages: list[Path]) -> None:
    pyplot.switch_backend("Agg")
    for page in pages:
        text = page.read_text(encoding="utf-8")
        folder = page.parent.absolute()
        outputs = run_examples(
            text, lambda figure, path, at=folder: save_small(figure, (at / path).resolve())
        )
        refreshed = with_outputs(text, outputs)
        if refreshed != text:
            page.write_text(refreshed, encoding="utf-8", newline="\n")
            print(f"Rewrote {page}")


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]] or PAGES)
