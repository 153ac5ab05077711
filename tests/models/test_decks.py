import numpy as np
import pytest

import surrel as sr
from surrel.models.decks import Deck, field
from surrel.reading.text import parse_number


def rendered(source, delimiters=("{{", "}}"), **values):
    return Deck(source, "deck", delimiters).render(values)


def awkward_numbers():
    rng = np.random.default_rng(0)
    powers = np.r_[rng.integers(-300, 300, 200), rng.integers(-12, 18, 400)]
    edges = [0.0, -9.9999999e9, 99999999.5, -1e22, 5e-324, -1.2345678901234567e-100]
    return [*(rng.uniform(-10, 10, 600) * 10.0**powers).tolist(), *edges]


def test_the_default_format_fits_twenty_characters():
    deck = Deck(b"{{ x }} {{ [x, x] | join(' ') }}", "deck")
    for x in awkward_numbers():
        for text in deck.render({"x": x}).split():
            assert len(text) <= 20
            assert float(text) == pytest.approx(x, rel=1e-12, abs=0)


@pytest.mark.parametrize(("width", "error"), [(8, 0.34), (16, 1e-8)])
@pytest.mark.parametrize("compact", [False, True])
def test_a_field_never_overflows(width, error, compact):
    for x in awkward_numbers():
        text = field(x, width, compact)
        assert len(text) == width and "." in text
        assert parse_number(text) == pytest.approx(x, rel=error, abs=0)


@pytest.mark.parametrize(
    ("x", "template", "expected"),
    [
        (-1.23456789e-5, b"{{ x | field(8) }}", b"-1.23e-5"),
        (-1.23456789e-5, b"{{ x | field(8, compact=true) }}", b"-1.235-5"),
        (-0.123456789, b"{{ x | field(8) }}", b"-.123457"),
        (2.123456789e11, b"{{ x | field(8) }}", b"2.123e11"),
        (-1.23456789012345e-10, b"{{ x | field(16) }}", b"-1.234567890e-10"),
        (12, b"{{ x | field(8) }}", b"      12"),
    ],
)
def test_a_field_has_the_most_digits_that_fit(x, template, expected):
    assert rendered(template, x=x) == expected


@pytest.mark.parametrize(
    "source",
    [
        b"** Tr\xe4ger 20\xb0C  \r\n$ {a} {# ${#x} # %} \t\r\nE=@  \r\n\r\n",
        b"mixed\r\nendings\n@\rno end",
        b"\xef\xbb\xbfold Mac\r@\r\x0c\x1a",
        "é\u2028\x85 @\n\n".encode(),
    ],
)
def test_every_byte_outside_a_placeholder_is_unchanged(source):
    assert rendered(source.replace(b"@", b"{{ x }}"), x=1.5) == source.replace(b"@", b"1.5")


def test_a_utf16_deck_stays_utf16():
    assert rendered("é {{ x }}\r\n".encode("utf-16"), x=1.5) == "é 1.5\r\n".encode("utf-16")


def test_other_delimiters_leave_braces_alone():
    source = b"{{a}} {% <<% for i in range(2) %>><< i * sqrt(x) >> <<% endfor %>>"
    assert rendered(source, ("<<", ">>"), x=4.0) == b"{{a}} {% 0.0 2.0 "


def test_a_faulty_template_is_named_with_its_line():
    with pytest.raises(sr.InputError, match=r"deck, line 2.*delimiters"):
        rendered(b"fine\n{{ 1, 2 }, {3}}")


@pytest.mark.parametrize(
    ("template", "value", "expected"),
    [
        (b"{{ E }}", 210000, b"210000"),
        (b"{{ E | field(8) }}", 210000, b"  210000"),
        (b"{{ E | float }}", 210000, b"210000.0"),
        (b"{{ E | float | field(8) }}", 210000, b"210000.0"),
        (b"{{ E | float | field(8) }}", 210000000, b"2.1000e8"),
        (b"{{ E | round | int | field(8) }}", 11.9999, b"      12"),
    ],
)
def test_a_whole_number_gets_a_point_on_request(template, value, expected):
    assert rendered(template, E=value) == expected


@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
def test_long_stretches_of_mesh_pass_through_unchanged(ending):
    mesh = b"".join(b"%d, 0.5, {x} %% #" % node + ending for node in range(2000))
    source = b"{{ E }}" + ending + mesh + b"{% for k in range(2) %}" + mesh + b"{{ k }}{% endfor %}" + mesh
    assert rendered(source, E=1.5) == b"1.5" + ending + mesh + mesh + b"0" + mesh + b"1" + mesh
    with pytest.raises(sr.InputError, match="line 2001"):
        rendered(mesh + b"{{ E E }}")
