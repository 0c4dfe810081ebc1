"""The choices that a user makes about a model."""

from dataclasses import dataclass
from numbers import Integral, Real

from stream_igmm.errors import InputError
from stream_igmm.model import tuning


@dataclass(frozen=True)
class Settings:
    alpha: float = 0.01
    n_components: int | None = None
    pca_variance: float | None = 0.99
    fixed_threshold: bool = False
    auto_accept: bool = False
    random_state: int = 0

    def __post_init__(self) -> None:
        if not (_is(self.alpha, Real) and 0 < self.alpha < 0.5):
            raise InputError(
                f"alpha is {self.alpha!r}, but must lie between 0 and 0.5. It is the share of "
                "ordinary flights that alert: 0.01 is one in a hundred."
            )
        if self.n_components is not None and not (
            _is(self.n_components, Integral) and 1 <= self.n_components <= tuning.MOST_CLUSTERS
        ):
            raise InputError(
                f"the number of components is {self.n_components!r}, but must be a whole number "
                f"from 1 to {tuning.MOST_CLUSTERS}. Leave it out to choose by BIC."
            )
        if self.pca_variance is not None and not (
            _is(self.pca_variance, Real) and 0 < self.pca_variance <= 1
        ):
            raise InputError(
                f"the PCA variance is {self.pca_variance!r}, but must be a share above 0 and at "
                "most 1, such as 0.99."
            )
        if not (_is(self.random_state, Integral) and 0 <= self.random_state < 2**32):
            raise InputError(
                f"random_state is {self.random_state!r}, but must be a whole number from 0 to "
                f"{2**32 - 1}."
            )


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
