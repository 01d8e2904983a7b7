"""The gallery has every shipped experiment, and the manual's pictures are small and in use."""

import re

from PIL import Image

from docs.site import gallery
from tests.support import ROOT

PAGE = (ROOT / "docs/gallery.md").read_text("utf-8")


def test_every_experiment_has_its_command_and_its_figure():
    shown = re.findall(
        r"evaluate.py experiment=(\w+).*\n```\n\n!\[.*\]\(images/gallery/\1.png", PAGE
    )
    shipped = sorted(path.stem for path in (ROOT / "conf/experiment").iterdir())
    assert sorted(shown) == shipped == sorted(path.stem for path in gallery.IMAGES.iterdir())


def test_the_page_says_how_its_runs_differ_from_the_commands():
    assert f"{gallery.LOOSER} times as wide" in PAGE
    assert f"at most {gallery.SECONDS} seconds" in PAGE


def test_every_picture_is_small_and_on_some_page():
    text = "".join(
        path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    )
    for path in (ROOT / "docs/images").rglob("*.*"):
        assert path.stat().st_size < 70_000, path
        assert f"{path.relative_to(ROOT / 'docs').as_posix()})" in text, path


def test_a_picture_is_made_from_a_run_that_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "RUNS", tmp_path)
    monkeypatch.setattr(gallery, "IMAGES", tmp_path)
    monkeypatch.setattr(gallery, "SECONDS", "null")
    monkeypatch.setattr("sys.argv", ["gallery"])
    gallery.main(["two_way", "snr_db=[10,20]", "workers=1"])
    assert "rel_error: 0.04" in (tmp_path / "two_way/config.yaml").read_text("utf-8")
    with Image.open(tmp_path / "two_way.png") as picture:
        assert picture.width == 704
        assert picture.convert("RGB").getpixel((0, 0)) == (255, 255, 255)
