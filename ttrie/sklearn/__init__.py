"""A scikit-learn transformer that fills rows it has never seen."""

from ttrie._extras import require

require("sklearn", extra="sklearn")

from ttrie.sklearn._imputer import Imputer  # noqa: E402

__all__ = ["Imputer"]
