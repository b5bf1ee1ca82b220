"""Looking at a figure as a reader would."""

import itertools

from matplotlib.text import Text

from ensemble_ctl.display import style


def watch_figures(monkeypatch):
    """A mapping, filled as they are saved, from a file's name to its figure."""
    figures, save = {}, style.save

    def keep(figure, path):
        save(figure, path)
        figures[path.name] = figure

    monkeypatch.setattr(style, "save", keep)
    return figures


def drawn_texts(figure):
    """Each text that is really drawn, with its box in pixels."""
    drawn, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn[id(text)] = (text.get_text(), text.get_window_extent(renderer))

    Text.draw = record
    try:
        figure.draw_without_rendering()
    finally:
        Text.draw = draw
    return list(drawn.values())


def assert_readable(figure):
    """No text leaves the page or lies on another. Returns the texts."""
    texts = drawn_texts(figure)
    page = figure.bbox.padded(1)
    assert [text for text, box in texts if page.count_contains(box.corners()) < 4] == []
    pairs = itertools.combinations(texts, 2)
    assert [(a, b) for (a, one), (b, other) in pairs if one.padded(-1).overlaps(other)] == []
    return [text for text, _ in texts]
