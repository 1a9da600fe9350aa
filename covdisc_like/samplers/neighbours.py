"""What is wrong with two samples side by side, which a sampler takes to be independent."""

from collections.abc import Iterator

import numpy as np

from covdisc_like.inference.likelihood import SampleLikelihood

# Effective redshifts of one set of galaxies differ by less than this.
_SAME_REDSHIFT = 0.05


def clashes(own: SampleLikelihood, other: SampleLikelihood, name: str) -> Iterator[str]:
    """Warnings for the sample `own`, about the `other` one of this `name`."""
    shared = [each for each in own.parameters.of_template if each in other.parameters.of_template]
    if shared and own.options.z != other.options.z:
        yield (
            f"This sample shares {', '.join(shared)} with {name}, which is at another redshift. To "
            "give it its own, set `template_prefix`."
        )
    data = [each.sample.measurement.values for each in (own, other) if each.sample.measurement]
    windows = [each.sample.window for each in (own, other) if each.sample.window]
    same_data = data[0].any() and np.array_equal(data[0], data[1])
    same_window = len(windows) == 2 and np.array_equal(windows[0].field, windows[1].field)
    is_near = abs((own.options.z or 0) - (other.options.z or 0)) < _SAME_REDSHIFT
    if same_data or (same_window and is_near):
        yield (
            f"This sample has the same {'`data`' if same_data else '`window` and `z`'} as {name}. "
            "Samples are taken as independent, so if the two hold the same galaxies, those count "
            "twice and the errors are too small. Remove one, unless they are independent mocks."
        )
