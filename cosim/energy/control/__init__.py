"""Controllers, forecasts and the optimum, as block types and as parts of a site."""
