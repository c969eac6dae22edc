import pytest

from symid_fast._base import native


@pytest.fixture(params=native.usable_instruction_sets())
def each_instruction_set(request):
    native.use(request.param)
    yield
    native.use(native.ISA)
