import pytest
from hypothesis import given, strategies as st

from apdbench.instrument._link.errors import SilenceError, TransientError
from apdbench.instrument._link.replies import same_value, to_number, without_echo
from tests.instrument.support_script import Script, block

AWKWARD_BYTES = st.lists(st.sampled_from(b"\n\r\0;#1 \xff"), min_size=1, max_size=40).map(bytes)
either_link = pytest.mark.parametrize("marks_end", [False, True], ids=["socket", "instr"])


def read_then_query(reply, marks_end, packet=1 << 30, **options):
    script = Script({"DATA?": reply, "NEXT?": "42"}, marks_end=marks_end, packet=packet)
    link = script.link()
    content = link.query_block("DATA?", **options)
    assert link.query("NEXT?") == "42"
    assert script.clock_s < 0.2, "a whole timeout was waited for"
    return content


@either_link
@given(
    content=AWKWARD_BYTES,
    prefix=st.sampled_from([b"", b"DAT1,", b":CURVE ", b"\n\0\0"]),
    trailer=st.sampled_from([b"", b"\n", b"\n\n", b"\r\n", b"\n\0\0"]),
    packet=st.integers(1, 60),
)
def test_any_block_arrives_whole_and_leaves_the_link_in_step(
    marks_end, content, prefix, trailer, packet
):
    assert read_then_query(prefix + block(content) + trailer, marks_end, packet) == content


@either_link
@given(frames=st.lists(AWKWARD_BYTES, min_size=1, max_size=6), packet=st.integers(1, 60))
def test_blocks_joined_by_semicolons_are_all_read(marks_end, frames, packet):
    reply, whole = b";".join(block(frame, 2) for frame in frames) + b"\n", b"".join(frames)
    assert read_then_query(reply, marks_end, packet, size=len(whole), joined=True) == whole


@either_link
@pytest.mark.parametrize("header", [b"#(4)", b"#A0000000004", b"#0"])
def test_rare_headers(marks_end, header):
    assert read_then_query(header + b"a\nb\n\n", marks_end, size=4) == b"a\nb\n"


@either_link
@pytest.mark.parametrize(
    ("reply", "content"), [(b"#14abcdefgh\n\n", b"abcdefgh"), (b"#14abcd\n\n", b"abcd")]
)
def test_a_header_that_counts_words_is_told_from_a_short_page(marks_end, reply, content):
    options = {"size": 8, "may_count_words": True, "line_feeds": 2}
    assert read_then_query(reply, marks_end, **options) == content


@pytest.mark.parametrize(
    ("reply", "error", "message"),
    [
        (b"#0abc\n", TransientError, "marks no end"),
        (b"+0\n", TransientError, "in place of a block"),
        (b"#2x4abcd\n", TransientError, "header"),
        (b"#12abcd\n", TransientError, "longer than its header"),
        (b"#9999999999ab", SilenceError, "DATA\\?: no answer"),
    ],
)
def test_a_bad_block_names_the_query_and_blocks_the_link(reply, error, message):
    link = Script({"DATA?": reply, "NEXT?": "42"}).link()
    with pytest.raises(error, match=message):
        link.query_block("DATA?")
    with pytest.raises(TransientError, match="out of step"):
        link.query("NEXT?")


@either_link
@given(reply=st.binary(max_size=30) | AWKWARD_BYTES)
def test_noise_in_place_of_a_block_is_a_fault_or_part_of_the_noise(marks_end, reply):
    try:
        content = Script({"DATA?": reply}, marks_end=marks_end).link().query_block("DATA?")
    except TransientError:
        return
    assert content in reply


@pytest.mark.parametrize(
    ("reply", "value"),
    [
        ("TIME_DIV 50 NS", 50e-9),
        ("C1:VDIV 200E-3 V", 0.2),
        ("C1:OFST -5 MV", -5e-3),
        (":WFMOUTPRE:XZERO 5.6300E-9", 5.63e-9),
        ("1.00E+07", 1e7),
        ("10M", 1e7),
        ("2.5MA", 2.5e6),
        ("10k", 1e4),
        ("+9.9E+37", None),
        ("nan", None),
        ("AUTO", None),
    ],
)
def test_numbers_as_scopes_write_them(reply, value):
    assert to_number(without_echo(reply)) == (value and pytest.approx(value, rel=1e-12, abs=0))


def test_fifty_ohm_is_not_mistaken_for_a_short_form():
    assert not same_value("DC", "DCL")
    assert same_value("ON", "+1")
