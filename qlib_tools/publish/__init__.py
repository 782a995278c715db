"""Execute the notebooks, and build the paper and the site from them. Not public API."""
