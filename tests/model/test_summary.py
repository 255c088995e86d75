import rastersar
from rastersar.model.roles import role_sentences
from rastersar.model.summary import finding


def test_stencil_is_printed_with_north_up_and_east_right(eastward):
    model = rastersar.fit(eastward, "response", radius=1, bootstrap=10)
    lines = model.summary().splitlines()
    top = next(i for i, line in enumerate(lines) if line.split() == ["1", "W", "0", "1", "E"])
    east, south_east = (f"{model.stencil.to_dict()[at]:.3f}" for at in ((1, 0), (1, -1)))
    assert [line.split() for line in lines[top + 1 : top + 4]] == [
        ["1", "N", ".", ".", "."],
        ["0", ".", "cell", east],
        ["1", "S", ".", ".", south_east],
    ]


def test_finding_names_the_sides_and_the_strongest_covariate(eastward):
    text = finding(rastersar.fit(eastward, "response", bootstrap=10))
    assert "strongly" in text
    assert " east (0.4" in text or " east (0.39" in text
    assert "south-east" in text
    assert "x1 counts most: more of it goes with higher response" in text


def test_jupyter_display_keeps_names_as_text(eastward):
    model = rastersar.fit(eastward.rename(x1="<b>bold</b>"), "response", bootstrap=0)
    assert "&lt;b&gt;bold" in model._repr_html_()
    assert "<b>bold" not in model._repr_html_()


def test_each_covariate_is_said_to_act_locally_or_to_spread_so_far_and_which_way():
    stack = rastersar.simulate({(1, 0): 0.8}, coefficients=(1, 0), local=(0, 2))
    model = rastersar.fit(stack, "response", form="auto", radius=1, bootstrap=20)
    spreading, local = role_sentences(model)
    assert local.startswith("x2 acts locally")
    assert spreading.startswith("x1 spreads")
    # The share of the spillover within k cells of 1 km is 1 - 0.8**k.
    assert "within 4 km, and 90% within 11 km; it moves towards the west" in spreading
