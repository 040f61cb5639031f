"""Files and tables in, a case out; results back to files.

`loading` leads the way from a folder to a `Case`. It checks case.toml by `settings`, opens the files that
this names by `case_tables`, and takes each through these packages:

1. `tables`: bytes, in any format, to headers and cells.
2. `columns` and `timing`: headers and cells to SI numbers, names and UTC times.
3. `places`, `weather`, `observations` and `gauges`: those to the parts of a case.
4. `mistakes`: the whole case to errors and warnings.

The other readers are `matrix` for `plume solve`, `survey` for `plume init`, and `options` for the areas and
lengths that a command is given. `writing` and `gis` write results. The rest serve them all: `units`, `times`,
`gases`, `directory`, `validation`, `limits` and `log`.
"""
