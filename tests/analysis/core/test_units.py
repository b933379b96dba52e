import pytest
from hypothesis import given, strategies as st

from apdbench.analysis._core.errors import InputError
from apdbench.analysis._core.units import (
    format_measured,
    format_quantity,
    parse_quantity,
    parse_span,
)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("5k", "Ω", 5e3),
        ("5 kohm", "Ω", 5e3),
        ("5kV/A", "Ω", 5e3),
        ("5 k\u2126", "Ω", 5e3),
        ("400MHz", "Hz", 4e8),
        ("2.5ns", "s", 2.5e-9),
        ("2.5GS/s", "S/s", 2.5e9),
        ("−3 µs", "s", -3e-6),
        ("3\u00a0us", "s", 3e-6),
        ("1e-6", "", 1e-6),
        ("5 %", "", 0.05),
        (0.25, "V", 0.25),
        ("0,02", "", 0.02),
        ("0,020", "", 0.02),
        ("-2,5ns", "s", -2.5e-9),
        ("1,5e-6", "", 1.5e-6),
        ("2,5 %", "", 0.025),
        ("400mhz", "Hz", 4e8),
        ("400 MHZ", "Hz", 4e8),
        ("400mHz", "Hz", 0.4),
        ("2.5ghz", "Hz", 2.5e9),
        ("500msps", "S/s", 5e8),
        ("2.5gs/s", "S/s", 2.5e9),
        ("5NS", "s", 5e-9),
        ("5 nsec", "s", 5e-9),
        ("20mv", "V", 0.02),
        ("5KOHM", "Ω", 5e3),
        ("1MOHM", "Ω", 1e6),
    ],
)
def test_quantities_as_people_type_them(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("400MHz", "s"),
        ("1,000", ""),
        ("12,500ns", "s"),
        ("1,000,000", ""),
        ("1.000,5", ""),
        ("5MA/W", "V"),
        ("5Mv", "V"),
        ("5g", ""),
        ("nan", ""),
        ("1e999", ""),
        ("", "s"),
        ("5%", "V"),
        ("10⁶", ""),
        ("5MS", "s"),
    ],
)
def test_a_wrong_unit_or_an_ambiguous_number_is_refused(text, unit):
    with pytest.raises(InputError, match="cannot read"):
        parse_quantity(text, unit)


@given(st.floats(1e-30, 1e30), st.sampled_from(["s", "Hz", "V", "", "Ω"]), st.sampled_from([1, -1]))
def test_what_is_shown_can_be_typed_back(size, unit, sign):
    shown = format_quantity(sign * size, unit)
    assert parse_quantity(shown, unit) == pytest.approx(sign * size, rel=6e-4, abs=0)


@pytest.mark.parametrize(
    ("value", "stderr", "unit", "shown"),
    [
        (92.6e-12, 1.54e-12, "s", "92.6 ± 1.5 ps"),
        (1003.2, 27.0, "", "1003 ± 27"),
        (9.03e-24, 1.2e-25, "A²/Hz", "(9.03 ± 0.12)e-24 A²/Hz"),
        (0.0, 3e-12, "s", "0.0 ± 3.0 ps"),
        (5e3, None, "Ω", "5 kΩ"),
    ],
)
def test_a_measured_value_shows_the_digits_that_its_error_allows(value, stderr, unit, shown):
    assert format_measured(value, stderr, unit) == shown


@pytest.mark.parametrize("between", [":", "..", " .. ", "...", "…", "–", "-", " - ", " to ", ", "])
@pytest.mark.parametrize(
    ("first", "second", "span"),
    [
        ("40ns", "60ns", (4e-8, 6e-8)),
        ("40", "60 ns", (4e-8, 6e-8)),
        ("4e-8", "6e-8", (4e-8, 6e-8)),
        ("-20ns", "-5ns", (-2e-8, -5e-9)),
        ("-5", "0,5us", (-5e-6, 5e-7)),
        ("-1e-5", "50ns", (-1e-5, 5e-8)),
        ("0.001", "2ms", (1e-3, 2e-3)),
        ("0", "1", (0, 1)),
    ],
)
def test_spans_as_people_type_them(first, between, second, span):
    assert parse_span(first + between + second) == span


@pytest.mark.parametrize("text", ["40ns", "40,60ns", "1:2:3", "40ns..", "40MHz..60MHz"])
def test_a_span_in_doubt_is_refused(text):
    with pytest.raises(InputError, match="START:STOP"):
        parse_span(text)


def test_a_span_must_rise():
    with pytest.raises(InputError, match="starts at 60 ns, after it stops at 40 ns"):
        parse_span("60..40ns")
