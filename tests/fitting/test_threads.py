"""The number of threads of the linear algebra, which follows the machine's cores, changes no fit."""

import xarray as xr
from threadpoolctl import threadpool_limits

import desim


def test_the_av_node_is_fitted_alike_on_any_number_of_cores():
    run = desim.run({"duration_s": 200}, engine="compiled")
    fit_av_node = desim.fitting.fit_av_node
    estimates = []
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            estimates.append(fit_av_node(run, jobs=1)["estimate"])
    xr.testing.assert_equal(*estimates)
