import unicodedata

import pytest
from hypothesis import example, given, strategies as st

from cfrom.io.files import decode

PLAIN = "abc xyz,;.-0123456789[]\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@given(st.text(PLAIN + "\u2212°µéü²→αΔ€温度Жя", max_size=80))
@example("Zeit [s],Temperatur [°C]\n\u22121,280.5\n1,299.5\n")
def test_unicode_text_comes_back_whole(encoding, text):
    assert decode(text.encode(encoding)) == unicodedata.normalize("NFC", text)


@given(st.text(PLAIN + "°µéü²€", max_size=80))
def test_so_does_text_from_windows(text):
    text = f"T [°C]\n{text}"  # without a lone byte such as this, the text could be UTF-8
    assert decode(text.replace("\n", "\r\n").encode("cp1252")) == text
