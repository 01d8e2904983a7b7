"""Small copies of figures, for pages that are kept in git."""

from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[2]
_COLOURS, _GREYS = 80, range(255, 0, -17)
"""A fitted palette alone would merge the pale grid with the white background."""


def shrink(figure, small, dots_per_inch=110):
    """Save a PNG with fewer dots and colours, which takes a fifth of the space."""
    with Image.open(figure) as image:
        scale = dots_per_inch / image.info["dpi"][0]
        size = round(image.width * scale), round(image.height * scale)
        smaller = image.convert("RGB").resize(size, Image.Resampling.HAMMING)
    fitted = smaller.quantize(_COLOURS, Image.Quantize.FASTOCTREE).getpalette()
    colours = [fitted[start : start + 3] for start in range(0, len(fitted), 3)]
    colours = [[grey] * 3 for grey in _GREYS] + [each for each in colours if min(each) < 240]
    palette = Image.new("P", (1, 1))
    palette.putpalette([part for each in colours for part in each])
    smaller.quantize(palette=palette, dither=Image.Dither.NONE).save(small, optimize=True)
