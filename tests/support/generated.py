"""Strategies that several property tests share."""

from hypothesis import strategies as st

_PIECES = [bytes([byte]) for byte in b'\0\xff\n\r\t ",;:.-+/\\=#{}[]09eTZ']
_PIECES += [b"", b"9" * 30, b"1e999", b"1e18", b"nan", b"\xef\xbb\xbf", "²".encode(), "٣".encode(), b"0000"]


@st.composite
def mutated(draw, originals):
    """Sound bytes with a few stretches replaced, which reach further into a reader than noise does."""
    content = draw(originals)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.sampled_from(range(len(content) + 1)))
        end = start + draw(st.sampled_from([0, 1, 1, 2, 4, 20]))
        content = content[:start] + draw(st.sampled_from(_PIECES) | st.binary(max_size=3)) + content[end:]
    return content
