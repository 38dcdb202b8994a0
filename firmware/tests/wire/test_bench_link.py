"""The bench link's messages survive whatever else is on a console."""

from hypothesis import given, settings, strategies as st

from ariete_fw.wire import bench_link as link

messages = st.lists(st.integers(0, link.WORD_MASK), min_size=1, max_size=link.FRAME_WORDS)


def encoded(words):
    message = link.message_buffer(len(words))
    link.encode(words, message)
    return message


def decoded(data):
    decoder = link.Decoder()
    return [decoder.words[:count].tolist() for byte in data if (count := decoder.feed(byte))]


@settings(derandomize=True)
@given(messages, st.binary(max_size=300))
def test_a_message_is_found_after_any_line_of_noise(words, noise):
    assert decoded(noise + b"\n" + encoded(words))[-1] == words
    assert min(encoded(words)[:-1]) >= 0x80


def test_no_flipped_bit_or_lost_byte_passes_for_a_frame():
    message = encoded(list(range(1_000, 1_000 + link.FRAME_WORDS)))
    for at in range(len(message)):
        assert decoded(message[:at] + message[at + 1 :]) == []
        for bit in range(8):
            assert decoded(message[:at] + bytes([message[at] ^ 1 << bit]) + message[at + 1 :]) == []


def test_the_longest_frame_fits_a_console_at_115200_baud():
    assert len(link.message_buffer(link.FRAME_WORDS)) * 10 * 100 < 115_200
    assert len(link.RELAY_NAMES) <= link.WORD_BITS
    assert len(link.SWITCH_NAMES) <= 2 * link.WORD_BITS
