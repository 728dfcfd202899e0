"""What property tests share."""

import functools
import inspect

from hypothesis import HealthCheck, given, settings

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=250,
    suppress_health_check=list(HealthCheck),
)


def answered(least, examples=seeded.max_examples, **strategies):
    """As `given`, for a test that returns whether its input was accepted.

    A product that refused everything would keep any property, so `least` inputs must be accepted.
    """

    def decorate(check):
        @functools.wraps(check)
        def test(**fixtures):
            accepted = []

            @settings(seeded, max_examples=examples)
            @given(**strategies)
            def each(**drawn):
                accepted.append(check(**fixtures, **drawn))

            each()
            assert sum(accepted) >= least

        parameters = inspect.signature(check).parameters.values()
        test.__signature__ = inspect.Signature([p for p in parameters if p.name not in strategies])
        return test

    return decorate
