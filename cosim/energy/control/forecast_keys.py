"""The keys of forecasts, besides the parameters of their blocks."""

from cosim.energy.control.horizon import HorizonKeys
from cosim.energy.homeassistant.keys import SourceKeys
from cosim.scenario.keys import (
    MOMENT,
    TABLE,
    TEXT,
    Duration,
    Inner,
    InnerList,
    Keys,
    Mixed,
    Named,
    Schema,
    Text,
    Whole,
    table_schema,
)
from cosim.scenario.references import Refers
from cosim.scenario.series_keys import UngappedSeriesKeys

TIME_OF_DAY = r"\s*([01]?\d|2[0-3]):([0-5]\d)(:00)?\s*"
# The short names of regressors, each with its class in scikit-learn and the arguments that suit it.
REGRESSORS: dict[str, tuple[str, dict[str, int]]] = {
    "linear": ("LinearRegression", {}),
    "ridge": ("Ridge", {}),
    "tree": ("DecisionTreeRegressor", {"min_samples_leaf": 20}),
    "forest": ("RandomForestRegressor", {"n_estimators": 30, "min_samples_leaf": 10}),
}


class KnownKeys(Keys):
    """When the values of a forecast from outside become known."""

    known = Mixed(
        None,
        [MOMENT],
        'How long before its time a value may be used, as "24 h", or the time of day at which the next '
        'day\'s values appear, as "13:00".',
    )


class OutsideKeys(KnownKeys, UngappedSeriesKeys):
    """A forecast from outside, with either `known` or `issued`."""

    usual = ("file", "column", "known", "issued")

    issued = Text(None, "The column with the time at which each row's forecast was issued.")
    signal = Text(
        None, "The port of a block that gives the forecast, in place of a file.", refers=Refers.WIRES
    )


class OutsideEntityKeys(SourceKeys, OutsideKeys):
    """A forecast that Home Assistant publishes. Live control puts its values in place of the entity."""


class OutsideWeatherKeys(KnownKeys):
    """A forecast of the weather. A site puts the power of its arrays under that weather in its place."""

    weather = Mixed(
        None, [TEXT, TABLE], "The file with the forecast weather, or the keys of a weather block."
    )


class _OutsideForecast(Inner[OutsideKeys]):
    """The schema also allows the forms that are replaced before it is read."""

    def __init__(self, doc: str, *replaced: type[Keys]) -> None:
        super().__init__(OutsideKeys, doc, otherwise="none")
        self._replaced: list[type[Keys]] = [OutsideEntityKeys, *replaced]

    def schema(self) -> Schema:
        return {"anyOf": [super().schema(), *map(table_schema, self._replaced)]}


class _OutsideForecasts(InnerList[OutsideKeys]):
    """The schema also allows a single entity, which is replaced before it is read."""

    def schema(self) -> Schema:
        return {"anyOf": [super().schema(), table_schema(OutsideEntityKeys)]}


class ForecastKeys(HorizonKeys):
    """A forecast that does not read the true future."""

    usual = ("horizon", "prices")

    prices = Mixed(
        "published",
        [{"enum": ["published", "predicted"]}, {"type": "string", "pattern": f"^{TIME_OF_DAY}$"}],
        'Whether prices are "published" over the whole horizon, or "predicted" as the load is. With a time '
        'of day such as "13:00", the next day\'s are published then and later ones are predicted.',
        choices=("published", "predicted"),
    )
    load = _OutsideForecast("A forecast of the load from outside, which is used wherever it is known.")
    pv = _OutsideForecast(
        "A forecast of the PV power from outside, which is used wherever it is known.", OutsideWeatherKeys
    )
    buy = _OutsideForecast("A forecast of the import price from outside, which is used wherever it is known.")
    sell = _OutsideForecast(
        "A forecast of the export price from outside, which is used wherever it is known."
    )


class FittedForecastKeys(ForecastKeys):
    """A forecast by a model that is fitted to the past."""

    refit = Duration("30 d", "How often the model is fitted again, to the last year at most.")
    seed = Whole(0, "The seed of the fit's random numbers.")
    weather = _OutsideForecasts(
        OutsideKeys,
        'a series with known, such as { file = "air.csv", known = "24 h" }',
        "Forecasts from outside, such as of temperature or cloud, from which the model predicts too.",
    )


class RadialBasisKeys(FittedForecastKeys):
    """A forecast by a radial basis network."""

    neurons = Whole(100, "The number of radial basis functions.", minimum=1, maximum=2000)


class RegressionKeys(FittedForecastKeys):
    """A forecast by the regressor of scikit-learn that its type names."""

    options = Named("The arguments with which scikit-learn's regressor is made.")


class AnyRegressionKeys(RegressionKeys):
    """A forecast by any regressor of scikit-learn."""

    regressor = Text("ridge", f"The name of a regressor's class, or one of: {', '.join(REGRESSORS)}.")
