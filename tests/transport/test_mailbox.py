import numpy as np
import pytest

from gradless_schemas.wire import Data
from gradless_transport.codec import encode
from gradless_transport.mailbox import Inbox, PayloadSize


@pytest.mark.parametrize(
    ("exact", "payload", "kept"),
    [
        (True, [7, 8, 9], True),
        (True, [2, 8], False),
        (False, [1], True),
        (False, [3, 8, 9], True),
        (False, [], False),
        (False, [3, 8], False),
        (False, [4, 7, 8, 9], False),
    ],
)
def test_a_payload_is_kept_only_if_its_size_fits(exact, payload, kept):
    inbox = Inbox("run", 0, {(1, 0): PayloadSize(3, exact)})
    frame = encode(Data(run="run", sender=1, round=0, exchange=0, payload=np.array(payload, float).tobytes()))
    assert inbox.put(1, frame, 0, 1) == kept
    assert inbox.dropped == (not kept)
