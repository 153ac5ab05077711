"""Structural reliability under aleatory and epistemic uncertainty, from few solver runs.

State a `Problem` from inputs such as `Normal` and `Interval` and a model, and pass it to a method such as
`failure_probability`, `pbox_bounds` or `analyze`.
"""

from importlib.metadata import version

import lazy_loader

from surrel.models.versions import observation as _observation

# Each name in `__init__.pyi` is imported when first used, as SciPy and scikit-learn take seconds to load.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("surrel")
_observation.start()
