"""The exceptions and warnings of the package. Bad parameters and schemas raise ValueError."""


class ReleaseRefused(RuntimeError):
    """The fit released no coefficients. The message is covered by the guarantee and safe to publish.

    A fit that has read data has spent its whole ε and δ, or its whole part of a split budget, since where it
    stops depends on what it has seen. `epsilon_spent` and `delta_spent` are 0 only if it read none.
    """

    def __init__(self, message: str, epsilon_spent: float = 0.0, delta_spent: float = 0.0) -> None:
        super().__init__(message)
        self.epsilon_spent = epsilon_spent
        self.delta_spent = delta_spent


class BudgetExceeded(RuntimeError):
    """A fit would overspend its PrivacyBudget. It has read no data and spent nothing."""


class BudgetFileError(ValueError):
    """A budget's file is missing, damaged or not the one expected, or cannot be locked or written."""


class SchemaError(ValueError):
    """The table's columns do not suit the fit. No budget is spent, unless noise had already been drawn."""


class ScanFailed(RuntimeError):
    """Spark could not compute the table. Its own message is withheld, since it may quote a row."""


class NotAvailable(ValueError):
    """A figure was asked for that is not valid for this kind of fit."""


class InsecureSeedWarning(UserWarning):
    """The noise comes from a seed, so the result is not private."""


class MixedGuaranteeWarning(UserWarning):
    """The charges on one budget protect different things, so its total guarantees less than it seems to."""


class UnidentifiedWarning(UserWarning):
    """The table does not pin some terms down: they are collinear, constant or too rare. The rest are good."""


class UnmatchedLevelsWarning(UserWarning):
    """Much of a column that is being scored matches none of the model's levels."""
