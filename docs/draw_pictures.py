"""Redraws docs/images/ from the examples in pictures.md: `python docs/draw_pictures.py`."""

import doctest
import re
from pathlib import Path

DOCS = Path(__file__).parent


def main():
    """Each image is the figure of `ax`, as the examples above it leave that name."""
    page = (DOCS / "pictures.md").read_text(encoding="utf-8")
    names = {}
    for text, image in re.findall(r"(.*?)!\[[^\]]*\]\((images/.*?)\)", page, re.DOTALL):
        for example in doctest.DocTestParser().get_examples(text):
            if not example.options.get(doctest.SKIP):
                exec(example.source, names)
        names["ax"].figure.savefig(DOCS / image, dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    main()
