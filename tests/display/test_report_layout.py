"""The layout that results and reports share."""

from fractions import Fraction

import pytest

from markov_asymptotics.display.layout import Markup, ReportLayout, Rounded, Section, as_latex, as_text


def test_sections_share_their_columns():
    sections = [Section([("a", Rounded(1 / 3, 2))]), Section([]), Section([("long", "x")], "More")]
    layout = ReportLayout(["Title"], sections, ["Note."], columns="lr", verdict="Done.")
    assert as_text(layout) == "Title\n  a     0.33\nMore\n  long     x\nNote.\nDone."
    assert as_text(layout, page=True) == "Title\n\n  a     0.33\n\nMore\n  long     x\n\nNote.\n\nDone."


def test_only_a_page_wraps_its_notes():
    layout = ReportLayout([], [], ["word " * 19 + "--relative-error"])
    assert as_text(layout) == layout.notes[0]
    assert as_text(layout, page=True).splitlines()[1:] == ["--relative-error"]


def test_latex_for_a_notebook_and_for_a_paper():
    rows = [("λ", Rounded(Fraction(-1, 3), text="unused")), ("b", Markup(r"\infty"))]
    layout = ReportLayout(["T"], [Section(rows)])
    assert as_latex(layout) == (
        r"$$\begin{array}{ll} \text{T} & \\ \text{λ} & -1/3 \\ \text{b} & \infty \end{array}$$"
    )
    assert as_latex(layout, page=True).splitlines() == [
        "% T",
        r"\begin{align*}",
        r"  \text{\ensuremath{\lambda}} &-\frac{1}{3} \\",
        r"  \text{b} &\infty",
        r"\end{align*}",
    ]


@pytest.mark.parametrize("page", [False, True])
def test_text_is_escaped_in_every_place(page):
    odd = "}$\n\x1b"
    layout = ReportLayout([odd], [Section([(odd, odd)], odd)], [odd], verdict=odd)
    assert as_text(layout, page).count(r"}$\n\x1b") == 6
    lines = as_latex(layout, page).split("\n")
    assert all(line.isprintable() for line in lines)
    assert r"\text{\}\$\textbackslash{}n\textbackslash{}x1b} &" in "".join(lines)
    assert not any("}$\\n" in line for line in lines if not line.startswith("%"))
