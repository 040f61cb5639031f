"""Files and tables in, a case out; results back to files.

`load` leads the way from a folder to a `Case`. It checks case.toml by `case_file`, and takes each file that
this names through four steps:

1. `tables`: bytes to headers and `cells`, by way of `delimited`, `instruments`, `met_formats` or `gis`.
2. `columns`, `intervals` and `coordinates`: those to SI numbers, UTC times and the site's metres.
3. `site`, `weather` (with `sonic`), `observations` (with `readings`) and `deposition`: those to a case.
4. `quality`: the whole case to errors and warnings.

`matrix` reads the input of `plume solve`. `output` and `gis` write results. `units`, `times` and `validation`
serve them all.
"""
