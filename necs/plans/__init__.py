"""Floor plans: from DXF, WKT, GeoJSON and YAML files to sites."""
