import contextlib

import pytest

from support.docker import Lan, require_engine, unique
from support.docker_base import make_base, remove_base


@pytest.fixture(scope="session")
def base_image(tmp_path_factory):
    require_engine()
    tag = unique("gradless-base")
    try:
        make_base(tag, tmp_path_factory.mktemp("base"))
        yield tag
    finally:
        remove_base(tag)


@pytest.fixture
def cleanup(base_image):
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def lan(base_image, cleanup):
    return cleanup.enter_context(contextlib.closing(Lan(base_image)))
