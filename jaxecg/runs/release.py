"""What tells one installation of jaxecg from another."""

from functools import cache

from jaxecg import version
from jaxecg.io.installation import code_digest, weights_digest

#: As it was at first: a process goes on with the code that it has loaded.
_code = cache(code_digest)


def release() -> dict[str, str]:
    return {"version": version.__version__, "weights": weights_digest(), "code": _code()}
