import math
import random

import pytest

from surrel.reading.text import decode, parse_number


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(encoding, ending):
    text = "Prüfung – 20 °C\nR,S\n"
    assert decode(text.replace("\n", ending).encode(encoding)) == text


def test_a_stray_byte_does_not_garble_the_rest():
    assert decode("Müller Träger ".encode() + b"\xb0").startswith("Müller Träger ")


def test_any_bytes_decode():
    rng = random.Random(0)
    for _ in range(1000):
        mark = rng.choice([b"", b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf", b"\xff\xfe\0\0", b"\0a\0b"])
        assert "\r" not in decode(mark + rng.randbytes(rng.randrange(20)))


def test_numbers_in_c_and_fortran_notation_are_read_exactly():
    rng = random.Random(0)
    for _ in range(1000):
        x = rng.uniform(-10, 10) * 10.0 ** rng.randint(-300, 300)
        text = f"{x:.17e}"
        for spelling in (repr(x), f" {x:+.17E}\t", text.replace("e", "D"), text.replace("e", "")):
            assert parse_number(spelling) == x


@pytest.mark.parametrize(
    "text", ["", "*******", "NaN", "inf", "1e999", "1_0", "1,5", "1.2.3", "10-12", "1 2"]
)
def test_what_is_no_finite_number_is_refused(text):
    with pytest.raises(ValueError, match="not a finite number"):
        parse_number(text)


def test_random_text_gives_the_right_number_or_is_refused():
    rng = random.Random(0)
    for _ in range(5000):
        text = "".join(rng.choices("0123456789..+-eE *n,", k=rng.randrange(8)))
        try:
            expected = float(text)
        except ValueError:
            expected = None
        try:
            value = parse_number(text)
        except ValueError:
            assert expected is None or not math.isfinite(expected)
        else:
            assert math.isfinite(value) and expected in (None, value)
