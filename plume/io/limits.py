"""Limits on input, well above real use. Past them a refusal beats running out of memory."""

MAX_FILE_BYTES = 2_000_000_000
"""Of one file, once decompressed. A year of one-minute readings from ten sensors is a tenth of it."""
MAX_DOCUMENT_BYTES = 200_000_000
"""Of GeoJSON, or of a workbook once unzipped, which take far more memory than their size."""
MAX_TERRAIN_BYTES = 10_000_000_000
MAX_SETTINGS_BYTES = 1_000_000
MAX_LINE_BYTES = 1_000_000
MAX_ROWS = 30_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000
MAX_FILES = 20_000
MAX_PLACES = 200_000
"""Of sources, or of sensors."""
MAX_MATRIX_ENTRIES = 1_000_000_000
"""Of a transfer matrix that is held whole: intervals × sensors × sources."""
MAX_TERRAIN_CELLS = 25_000_000
"""Of the part of a terrain file around the site."""
MAX_HEIGHT = 5000.0
"""Metres above the ground, of a source or a fixed sensor."""
MAX_DISTANCE = 500e3
"""Metres from the site's origin. The model is for tens of kilometres."""
