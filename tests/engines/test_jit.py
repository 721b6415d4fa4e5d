import pytest

from vesmat.engines import jit


@pytest.mark.parametrize("compiled", [jit.helper, jit.kernel("a stray kernel")])
def test_code_that_the_cache_key_does_not_cover_is_refused(compiled):
    with pytest.raises(RuntimeError, match="not among the sources"):
        compiled(lambda: 1)
