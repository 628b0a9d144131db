"""Small tables in the layouts of well-known public files, with invented readings."""

import numpy as np
import pandas as pd


def readings(rows, names, share=0.1, decimals=1):
    """Columns of smooth series with noise, of which a `share` of the cells are holes."""
    rng, names = np.random.default_rng(rows), list(names)
    values = 20 + 5 * np.sin(np.arange(rows) / 4)[:, None] + 7 * np.arange(len(names))
    values = (values + rng.normal(0, 2, values.shape)).round(decimals)
    values[rng.random(values.shape) < share] = np.nan
    return pd.DataFrame(values, columns=names)


def times(count, step="h", start="2024-01-30"):
    return pd.date_range(start, periods=count, freq=step)


def labelled(values, **labels):
    return pd.concat([pd.DataFrame(labels), values], axis=1)


def as_csv(frame, **options):
    return frame.to_csv(
        **{"index": False, "float_format": "%.15g", "lineterminator": "\n"} | options
    )


def air_quality():
    """As the UCI's: semicolons, dotted clocks, -200 for a hole, and empty columns and rows."""
    when = times(40, start="2004-03-10 18:00")
    values = readings(40, ["CO(GT)", "NMHC(GT)", "T"]).fillna(-200)
    frame = labelled(values, Date=when.strftime("%d/%m/%Y"), Time=when.strftime("%H.%M.%S"))
    return as_csv(frame, sep=";", decimal=",").replace("\n", ";;\r\n") + ";;;;;;\r\n" * 3


def stations():
    """As Beijing's: running numbers, a time in four columns, a wind direction, a station."""
    when = times(90).take(np.tile(range(30), 3))
    parts = {part: getattr(when, part) for part in ("year", "month", "day", "hour")}
    frame = labelled(readings(90, ["PM2.5", "NO", "O3"]), No=np.tile(range(1, 31), 3), **parts)
    others = {"RAIN": 0, "wd": np.resize(["N", "NNW", None, "SE"], 90)}
    return as_csv(frame.assign(**others, station=np.repeat(["A", "B", "C"], 30)), na_rep="NA")


def indicators(count=1):
    """As the World Bank's: titles, names and codes, and a column per year. Some are all empty."""
    values = readings(12 * count, range(2015, 2021))
    values.iloc[0] = values[2020] = np.nan
    country, series = np.divmod(np.arange(12 * count), count)
    names = {"Country Name": ("Land {}, Rep.", country), "Country Code": ("L{}", country)}
    names |= {"Indicator Name": ("GDP {} (US$)", series), "Indicator Code": ("NY.{}", series)}
    frame = labelled(values, **{key: list(map(form.format, n)) for key, (form, n) in names.items()})
    titles = (
        '"Data Source","World Development Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
    )
    return "\ufeff" + titles + as_csv(frame, quoting=1).replace("\n", ",\n")


def sensors(rows=30):
    return as_csv(labelled(readings(rows, "abc"), time=times(rows)))
