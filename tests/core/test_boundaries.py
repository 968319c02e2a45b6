from octlayers.core import boundaries
from octlayers.core.boundaries import INL, ONL_AND_IS, RNFL, default_names

EIGHT = default_names(8)
WITH_HYALOID = ("hyaloid", *EIGHT)


def test_unnamed_boundaries_get_the_usual_names():
    assert set(default_names(9)) - set(EIGHT) == {"CC-OS"}
    assert default_names(2) == ("boundary 1", "boundary 2")


def test_layers_are_found_wherever_a_model_has_them():
    assert boundaries.layer_indices(EIGHT, INL, ONL_AND_IS) == [2, 4]
    assert boundaries.layer_indices(WITH_HYALOID, INL, ONL_AND_IS) == [3, 5]
    assert boundaries.layer_indices(EIGHT[2:], RNFL, INL) == [0]
    assert boundaries.middle_layer_indices(EIGHT) == [2, 3, 4]
    assert boundaries.inner_retina_span(WITH_HYALOID) == (1, 3)
    assert boundaries.nerve_fibre_span(WITH_HYALOID) == (1, 2)


def test_the_ganglion_cell_complex_comes_between_the_layers_and_the_total():
    spans = boundaries.layer_spans(WITH_HYALOID)
    assert list(spans) == [*boundaries.layer_names(WITH_HYALOID), "GCC", "total"]
    assert spans["GCC"] == (1, 3)
    assert boundaries.layer_spans(("ILM", "IPL-INL", "BM"))["GCC"] == (0, 1)
    assert "GCC" not in boundaries.layer_spans(EIGHT[1:])
    assert "GCC" not in boundaries.layer_spans(("ILM", "BM"))


def test_the_fovea_is_sought_in_the_fewest_layers_that_hold_the_ganglion_cells():
    assert boundaries.inner_retina_span(("ILM", "RNFL-GCL", "BM")) == (0, 2)
    assert boundaries.inner_retina_span(("ILM", "INL-OPL", "IS-OS", "BM")) == (0, 1)


def test_unknown_boundaries_still_have_layers():
    names = default_names(4)
    assert boundaries.layer_spans(names[:2]) == {
        "boundary 1 to boundary 2": (0, 1),
        "total": (0, 1),
    }
    assert boundaries.layer_spans(names[:1]) == {}
    assert boundaries.inner_retina_span(names) == (0, 2)
