"""Step 3: columns become sources and sensors, in the site's metres and on its ground."""
