"""The formats of streets and of sites. GeoJSON, which also holds traces, lies one level up."""
