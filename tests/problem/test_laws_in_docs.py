from pathlib import Path

from parskel.physics.scalar.laws import convection


def test_the_docs_show_the_whole_file_of_a_law():
    page = Path(__file__).parents[2] / "docs" / "code.md"
    assert Path(convection.__file__).read_text(encoding="utf-8") in page.read_text(encoding="utf-8")
