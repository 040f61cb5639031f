"""Step 3: columns become deposition gauges' samples, and the files are joined as the case's deposits."""
