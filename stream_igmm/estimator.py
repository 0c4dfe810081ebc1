"""The method as a scikit-learn estimator, with no broker."""

import time
from collections.abc import Iterable
from dataclasses import asdict, replace
from math import isfinite
from numbers import Integral
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from stream_igmm.engine.alerting.findings import how_it_departs
from stream_igmm.engine.context import Contexts, all_context_fields, marked
from stream_igmm.engine.fleet_model import Assessment, Cause, FleetModel, fit_model
from stream_igmm.engine.review.carrying_out import carry_out, log_auto_accepted
from stream_igmm.engine.review.commands import Command, Join, Rename, Review
from stream_igmm.engine.review.decision_log import Signature
from stream_igmm.engine.review.summaries import summarise_decision, summarise_patterns
from stream_igmm.errors import InputError
from stream_igmm.flights.frames import ContextLike, layout_of_rows, split_context, with_nan
from stream_igmm.flights.layout import Floats
from stream_igmm.login import login_name
from stream_igmm.model import (
    Changes,
    Scores,
    Settings,
    Status,
    explain,
    log_likelihood,
    profile,
    score,
    update,
)
from stream_igmm.wire.models import load_model, save_model

Ids = int | Iterable[int]


class IncrementalGMM(OutlierMixin, BaseEstimator):  # type: ignore[misc]
    """Finds unusual flights with a Gaussian mixture that keeps learning.

    Rows are raw flight vectors, with NaN for a missing value; scaling and PCA are inside. As in
    the service, short gaps are filled, and a flight with a sensor fault is never learned from.

    Every method that takes flights also takes `context`: the conditions to judge them against, such
    as the temperature or the airport. It is a frame, a dict of columns, a dict for each flight, or
    the names of columns of X. Later frames that have those columns need no such argument.

    Parameters
    ----------
    alpha : float, default=0.01
        The share of ordinary flights that are called outliers.
    n_components : int or None, default=None
        The number of clusters in the history, less any that end up empty. None chooses by BIC.
    pca_variance : float or None, default=0.99
        The share of variance that PCA keeps. None keeps every dimension, up to 2,000.
    random_state : int, RandomState or None, default=0
        Seeds the fit and the updates.
    fixed_threshold : bool, default=False
        Keep `threshold_` as fitted, as the paper does.
    auto_accept : bool, default=False
        Accept new patterns without review, as the paper does. `serve` and `backtest` go by their
        own `--auto-accept`.
    samples : int, default=1
        Samples per parameter, if a row holds the first parameter's time series, then the
        second's, and so on. It lets a short fault stand out, and explanations say when it was.

    Attributes
    ----------
    threshold_, offset_ : float
        The paper's r: a flight that scores at or below it is an outlier.
    n_components_ : int
        The number of clusters now.
    cluster_ids_, cluster_statuses_, weights_ : ndarray of shape (n_components_,)
        Each cluster's id, status and weight. Ids are stable over updates and never reused.
    cluster_patterns_ : ndarray of shape (n_components_,)
        The id of each cluster's pattern: the way of flying that a person reviews.
    patterns_ : list of dict
        Each pattern, as `model show --json` gives it: its id, name, status, size and clusters, and
        what sets it apart.
    changes_ : dict
        What the last `partial_fit` changed: `new_patterns`, `grown_patterns` that await review,
        `accepted_patterns`, `added_clusters`, `merged_clusters` (from the id that is gone to the
        one that stays), `retired_clusters`, and whether a `surge` began.
    decisions_ : list of dict
        The decision log, as `review log --json` gives it.
    means_, covariances_ : ndarray
        The mixture in the scaled and reduced space.
    cluster_centers_ : ndarray of shape (n_components_, n_features_in_)
        The means in the flights' own units.
    context_names_ : list of str
        The conditions that the model was fitted with.
    fleet_, version_ : str, int
        As in the model's file or snapshot.
    """

    model_: FleetModel
    _changes = Changes()

    def __init__(
        self,
        alpha: float = 0.01,
        n_components: int | None = None,
        pca_variance: float | None = 0.99,
        random_state: int | np.random.RandomState | None = 0,
        *,
        fixed_threshold: bool = False,
        auto_accept: bool = False,
        samples: int = 1,
    ) -> None:
        self.alpha = alpha
        self.n_components = n_components
        self.pca_variance = pca_variance
        self.random_state = random_state
        self.fixed_threshold = fixed_threshold
        self.auto_accept = auto_accept
        self.samples = samples

    def fit(self, X: ArrayLike, y: object = None, *, context: ContextLike = None) -> Self:
        """Fit on a history of flights, forgetting any earlier fit."""
        settings = self._settings()
        contexts = None
        if context is not None:
            X, contexts = split_context(X, context)
        # Validation records the columns on the estimator, which a failed fit must not change.
        columns = BaseEstimator()
        history = validate_data(
            columns, with_nan(X), dtype=np.float64, ensure_all_finite="allow-nan"
        )
        names = getattr(columns, "feature_names_in_", None)
        layout = layout_of_rows(history.shape[1], self.samples, names)
        layout = replace(layout, context=all_context_fields(contexts or ()))
        self._adopt(fit_model("default", layout, history, settings, time.time(), contexts))
        if names is not None:
            self.feature_names_in_ = names
        return self

    def fit_predict(
        self, X: ArrayLike, y: object = None, *, context: ContextLike = None
    ) -> NDArray[np.int64]:
        """`fit`, and then `predict` on the same flights."""
        return self.fit(X, context=context).predict(X, context=context)

    def partial_fit(self, X: ArrayLike, y: object = None, *, context: ContextLike = None) -> Self:
        """Run one full online update, or `fit` if there is no model yet."""
        if not hasattr(self, "model_"):
            return self.fit(X, context=context)
        batch = self._assess(X, context).learnable
        model, changes = self.model_, Changes()
        if len(batch):
            state = self.model_.state
            settings = replace(state.settings, auto_accept=bool(self.auto_accept))
            state, changes = update(replace(state, settings=settings), batch)
            model = model.successor(Cause.UPDATE, time.time(), state=state)
            model = log_auto_accepted(model, changes.accepted)
        self.model_, self._changes = model, changes
        return self

    def score_samples(self, X: ArrayLike, *, context: ContextLike = None) -> Floats:
        """Each flight's log-likelihood. In bulk, ordinary flights get single precision."""
        return log_likelihood(self._fitted.state, self._as_scored(X, context))

    def score(self, X: ArrayLike, y: object = None, *, context: ContextLike = None) -> float:
        """The flights' mean log-likelihood."""
        return float(self.score_samples(X, context=context).mean())

    def decision_function(self, X: ArrayLike, *, context: ContextLike = None) -> Floats:
        """The log-likelihood minus `threshold_`: zero or less for an outlier."""
        return self.score_samples(X, context=context) - self.threshold_

    def predict(self, X: ArrayLike, *, context: ContextLike = None) -> NDArray[np.int64]:
        """-1 for an outlier, else 1."""
        return np.where(self.score_samples(X, context=context) <= self.threshold_, -1, 1)

    def predict_cluster(self, X: ArrayLike, *, context: ContextLike = None) -> NDArray[np.int64]:
        """The id of each flight's most likely cluster."""
        return self._score(X, context).cluster

    def predict_pattern(self, X: ArrayLike, *, context: ContextLike = None) -> NDArray[np.int64]:
        """The id of the pattern that each flight's most likely cluster is part of."""
        return self._score(X, context).pattern

    def novelty(self, X: ArrayLike, *, context: ContextLike = None) -> Floats:
        """Higher is stranger, measured against what people approved. Only a decision moves it."""
        return self._score(X, context).novelty

    def explain(self, X: ArrayLike, *, context: ContextLike = None) -> list[Any]:
        """What made a flight unusual, as in an alert's `explanation`: largest share first.

        One vector gives a list of dicts. A table of flights gives such a list for each row.
        """
        if np.ndim(X) == 1:
            row = X.to_frame().T if hasattr(X, "to_frame") else np.asarray(with_nan(X))[None]
            return list(self.explain(row, context=context)[0])
        adjusted, model = self._assess(X, context).adjusted, self.model_
        return [
            [
                each.as_dict()
                for each in how_it_departs(model.layout, explain(model.state, vector, shift))[1]
            ]
            for vector, shift in zip(adjusted.vectors, adjusted.shifts, strict=True)
        ]

    def uncertain_context(self, X: ArrayLike, *, context: ContextLike = None) -> list[list[str]]:
        """For each flight, the conditions that are missing, or unlike any in the history."""
        uncertain = self._assess(X, context).adjusted.uncertain
        return [list(names) for names in marked(self.model_.layout, uncertain)]

    def accept(
        self, clusters: Ids = (), *, patterns: Ids = (), by: str | None = None, reason: str = ""
    ) -> Self:
        """Accept patterns as normal flying. A cluster's id stands for its pattern."""
        review = Review(self.fleet_, _ids(clusters), Status.ACCEPTED, _ids(patterns))
        return self._decide(review, by, reason)

    def flag(
        self, clusters: Ids = (), *, patterns: Ids = (), by: str | None = None, reason: str = ""
    ) -> Self:
        """Flag patterns as unwanted. In the service, each of their flights then alerts.

        A cluster's id stands for its pattern, unless it is accepted: then only for itself.
        """
        review = Review(self.fleet_, _ids(clusters), Status.FLAGGED, _ids(patterns))
        return self._decide(review, by, reason)

    def name_pattern(
        self, pattern: int, name: str, *, by: str | None = None, reason: str = ""
    ) -> Self:
        """Name a pattern. An empty name takes its name away."""
        return self._decide(Rename(self.fleet_, int(pattern), name), by, reason)

    def join_patterns(
        self, patterns: Iterable[int], *, by: str | None = None, reason: str = ""
    ) -> Self:
        """Make one pattern of several. It keeps the id of the first that doesn't await review."""
        return self._decide(Join(self.fleet_, _ids(patterns)), by, reason)

    def save(self, path: str | PathLike[str], *, fleet: str | None = None) -> None:
        """Write a model file, atomically, for `load`, `backtest` or `install`."""
        model = self._fitted
        save_model(model if fleet is None else replace(model, fleet=fleet), path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Open any model file. It holds only data, so opening one runs no code."""
        return cls._of(load_model(path))

    @property
    def threshold_(self) -> float:
        return float(self._fitted.state.threshold.r)

    @property
    def offset_(self) -> float:
        """scikit-learn's name for `threshold_`."""
        return self.threshold_

    @property
    def n_components_(self) -> int:
        return len(self._fitted.state.mixture.clusters)

    @property
    def cluster_ids_(self) -> NDArray[np.int64]:
        return np.array(self._fitted.state.mixture.ids)

    @property
    def cluster_statuses_(self) -> NDArray[np.str_]:
        return np.array([str(cluster.status) for cluster in self._fitted.state.mixture.clusters])

    @property
    def cluster_patterns_(self) -> NDArray[np.int64]:
        return np.array(self._fitted.state.mixture.pattern_ids)

    @property
    def patterns_(self) -> list[dict[str, Any]]:
        return [asdict(pattern) for pattern in summarise_patterns(self._fitted)]

    @property
    def changes_(self) -> dict[str, Any]:
        check_is_fitted(self, "model_")
        changes = self._changes
        return {
            "new_patterns": [news.pattern for news in changes.news if news.cause != "grew"],
            "grown_patterns": [news.pattern for news in changes.news if news.cause == "grew"],
            "accepted_patterns": list(changes.accepted),
            "added_clusters": list(changes.added),
            "merged_clusters": dict(changes.merged),
            "retired_clusters": list(changes.retired),
            "surge": changes.surge,
        }

    @property
    def decisions_(self) -> list[dict[str, Any]]:
        return [asdict(summarise_decision(decision)) for decision in self._fitted.log]

    @property
    def weights_(self) -> Floats:
        return np.array(self._fitted.state.mixture.priors)

    @property
    def means_(self) -> Floats:
        return np.array(self._fitted.state.mixture.means)

    @property
    def covariances_(self) -> Floats:
        return np.array(self._fitted.state.mixture.covariances)

    @property
    def cluster_centers_(self) -> Floats:
        return np.array([profile(self.model_.state, id_)[0] for id_ in self.cluster_ids_.tolist()])

    @property
    def context_names_(self) -> list[str]:
        return [context_field.name for context_field in self._fitted.layout.context]

    @property
    def fleet_(self) -> str:
        return self._fitted.fleet

    @property
    def version_(self) -> int:
        return self._fitted.version

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _fitted(self) -> FleetModel:
        if not hasattr(self, "model_"):
            check_is_fitted(self, "model_")
        return self.model_

    @classmethod
    def _of(cls, model: FleetModel) -> Self:
        """Private because `FleetModel` is. `SnapshotReader` uses it too."""
        return cls(**asdict(model.state.settings), samples=model.layout.samples)._adopt(model)

    def _adopt(self, model: FleetModel) -> Self:
        self.model_, self._changes = model, Changes()
        self.n_features_in_ = model.layout.size
        if hasattr(self, "feature_names_in_"):
            delattr(self, "feature_names_in_")
        if model.layout.samples == 1 and model.layout.named:
            self.feature_names_in_ = np.array(model.layout.names, dtype=object)
        return self

    def _settings(self) -> Settings:
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        chosen = self.get_params() | {"random_state": seed}
        del chosen["samples"]
        # Grid searches hand over NumPy scalars.
        return Settings(
            **{k: v.item() if isinstance(v, np.generic) else v for k, v in chosen.items()}
        )

    def _validated(self, X: ArrayLike, context: ContextLike) -> tuple[Floats, Contexts | None]:
        if self._fitted.context:
            X, contexts = split_context(X, context, self.context_names_)
            return self._vectors(X), contexts
        if context is not None:
            raise InputError("this model was fitted without context. Leave it out, or fit again.")
        return self._vectors(X), None

    def _vectors(self, X: ArrayLike) -> Floats:
        size = self.model_.layout.size
        # scikit-learn's checks take longer than scoring a flight, so a plain array skips them.
        if type(X) is np.ndarray and X.dtype.kind == "f" and X.shape[1:] == (size,):
            plain = np.asarray(X, dtype=np.float64)
            if isfinite(np.vdot(plain, plain)) or not np.isinf(plain).any():
                return plain
        if isinstance(X, list | tuple | np.ndarray) and np.shape(X) == (0,):
            return np.empty((0, size))
        vectors: Floats = validate_data(
            self,
            with_nan(X),
            reset=False,
            dtype=np.float64,
            ensure_all_finite="allow-nan",
            ensure_min_samples=0,
        )
        return vectors

    def _assess(self, X: ArrayLike, context: ContextLike) -> Assessment:
        return self._fitted.assess(*self._validated(X, context))

    def _as_scored(self, X: ArrayLike, context: ContextLike) -> Floats:
        layout = self._fitted.layout
        if layout.samples > 1 or layout.spec or layout.angles or self.model_.context:
            return self._assess(X, context).adjusted.scored
        # The sensor checks change nothing in a plain table, and take as long as scoring does.
        return self._validated(X, context)[0]

    def _score(self, X: ArrayLike, context: ContextLike) -> Scores:
        return score(self._fitted.state, self._as_scored(X, context))

    def _decide(self, command: Command, by: str | None, reason: str) -> Self:
        command = replace(command, signature=Signature(login_name() if by is None else by, reason))
        self.model_, _ = carry_out(self._fitted, command, time.time())
        return self


def _ids(ids: Ids) -> tuple[int, ...]:
    return tuple(map(int, ids if isinstance(ids, Iterable) else [ids]))
