"""Draw the README's picture: three pages of the paper that examples/whole-paper.toml gives.

Usage: python tools/draw_paper_picture.py paper.pdf PAGE PAGE PAGE. It needs pdftoppm.
"""

import io
import subprocess
import sys
from pathlib import Path

from PIL import Image, ImageOps

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "paper.png"


def page(pdf: str, number: str) -> Image.Image:
    command = ["pdftoppm", "-png", "-r", "80", "-f", number, "-l", number, pdf]
    png = subprocess.run(command, capture_output=True, check=True).stdout
    return ImageOps.expand(Image.open(io.BytesIO(png)), border=1, fill="grey")


pages = [page(sys.argv[1], number) for number in sys.argv[2:]]
width, height = pages[0].size
sheet = Image.new("RGB", (width * len(pages), height))
for i, image in enumerate(pages):
    sheet.paste(image, (i * width, 0))
sheet.quantize(128).save(PICTURE, optimize=True)
