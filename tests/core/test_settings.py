import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanwatch.errors import InputError
from spanwatch.settings.loading import load
from spanwatch.settings.site import Site
from spanwatch.settings.units import si_factor
from support.sites import ONE_MODE, ONE_SPAN, site_of

LISTED = ONE_MODE.format(frequency=3.0)


@pytest.mark.parametrize(
    ("text", "right", "wrong", "message"),
    [
        (ONE_SPAN, "frequency", "frequncy", "beam: unknown key 'frequncy': did you mean 'frequency'?"),
        (ONE_SPAN, "[points]", "[point]", "unknown key 'point': did you mean 'points'?"),
        (ONE_SPAN, '"microstrain"', '"microstrian"', "channels.s1.unit: unknown unit 'microstrian' for strain; did"),
        (ONE_SPAN, '"g"', '"mm"', "'mm' is a unit of displacement"),
        (ONE_SPAN, '"g"', '"V"', "`scale`"),
        (ONE_SPAN, '"acceleration"', '"accel"', "did you mean 'acceleration'?"),
        (ONE_SPAN, "x = 21.0", "x = 29", "channels.s3.x: 29 m is off the beam"),
        (ONE_SPAN, "x = 14.0 }", 'at = "a11" }', "points.mid.at: there is no channel 'a11'; did you mean 'a1'?"),
        (ONE_SPAN, "x = 21.0", "x = 21.0, y = 2.0", "channels.s3.y: this beam is one girder"),
        (LISTED, "[points.u1]", "[points.u1]\ny = 2.0", "points.u1: y alone is no place"),
        (ONE_SPAN, "3.6", "3,6", "decimal point"),
        (ONE_SPAN, "3.6", "nan", "beam.frequency: must be a finite number"),
        (ONE_SPAN, "3.6", '"3.6"', "beam.frequency: must be a valid number"),
        (ONE_SPAN, '"one-span"', '"a/b"', "no '/'"),
        (ONE_SPAN, "[beam]", "format = 2\n[beam]", "upgrade spanwatch"),
        (LISTED, "u1 = 1.0", "u11 = 1.0", "modes[1].shape: 'u11' is no channel or point; did you mean 'u1'?"),
        (LISTED, ", u1 = 1.0", "", "add a value for 'u1'"),
        (LISTED, "[[modes]]", "[modes]", "write [[modes]]"),
    ],
    ids=lambda value: value[:24],
)
def test_a_fault_is_named_with_its_place_and_fix(text, right, wrong, message):
    with pytest.raises(InputError, match=r"^site\.toml: ") as caught:
        site_of(text.replace(right, wrong, 1))
    assert message in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(tmp_path, encoding):
    text = ONE_SPAN.replace("one-span", "Brücke").replace("microstrain", "µm/m")
    (tmp_path / "site.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load(Site, tmp_path / "site.toml") == site_of(text)


@pytest.mark.parametrize(("encoding", "warns"), [("cp1250", True), ("utf-8", False)])
def test_a_code_page_is_not_guessed_in_silence(tmp_path, caplog, encoding, warns):
    (tmp_path / "site.toml").write_bytes(ONE_SPAN.replace("one-span", "Łęczna").encode(encoding))
    load(Site, tmp_path / "site.toml")
    assert ("its encoding is not UTF-8" in caplog.text) == warns


@pytest.mark.parametrize(
    ("kind", "unit", "factor"),
    [("acceleration", "m/s²", 1), ("acceleration", "m/s^2", 1), ("acceleration", "G", 9.80665), ("strain", "µε", 1e-6)],
)
def test_units_may_be_spelt_in_the_usual_ways(kind, unit, factor):
    assert si_factor(kind, unit) == factor


@given(st.integers(0, len(ONE_SPAN)), st.integers(0, 12), st.text('[]{}=,."\n a1-', max_size=6))
def test_a_damaged_file_is_a_site_or_a_message(start, length, inserted):
    try:
        found = site_of(ONE_SPAN[:start] + inserted + ONE_SPAN[start + length :]).name
    except InputError as error:
        found = str(error)
        assert found.startswith("site.toml: ")
    assert found
