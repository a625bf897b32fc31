"""Results: the variable catalogue, Dataset assembly and NetCDF."""
