import pytest
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

import jaxmal


@pytest.mark.parametrize("name", ["vivax-incubation", "interventions", "flood"])
def test_each_flow_is_an_arrow_between_its_states_and_crosses_no_box(name):
    model = jaxmal.load_model(name)
    ax = jaxmal.plot.flow_diagram(model, ax=Figure().subplots())
    shapes = [patch.get_bbox() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    boxes = dict(zip((text.get_text() for text in ax.texts), shapes, strict=True))
    arrows = {patch.get_gid(): patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)}
    flows = {(flow["source"], flow["target"]) for flow in model._record()["flows"]}
    assert (set(boxes), len(arrows)) == (set(model.states), len(flows))
    for source, target in flows:
        points = arrows[f"{source} → {target}"].get_path().vertices
        assert source is None or boxes[source].padded(0.25).contains(*points[0])
        assert target is None or boxes[target].padded(0.25).contains(*points[-2])
        assert not any(box.count_contains(points[:-1]) for box in shapes)


def test_a_bare_right_hand_side_has_no_diagram():
    model = jaxmal.Model.from_rhs(lambda t, y, p: [-p.k * y.x], states={"x": 1.0}, parameters={"k": 1.0})
    with pytest.raises(jaxmal.InputError, match="declares its flows"):
        jaxmal.plot.flow_diagram(model)
