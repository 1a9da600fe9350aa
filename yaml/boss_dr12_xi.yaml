# BOSS DR12, north and south together, 0.5 < z < 0.75: three wedges of the correlation function
# (Sanchez et al. 2017), in a template fit with the one-loop model.
# Needs the extra `eft`. Set COVDISC_DATA to your folder of BOSS files; docs/tutorial.md says where
# to get them. docs/correlation_function.md has the result.

likelihood:
  covdisc_like.CorrelationFunction:
    data: ${COVDISC_DATA}/xi_wedges_z3.txt
    z: 0.61
    s_range: [30, 160]
    # The window is the north's alone, so the south counts as more of the same: the factor is the
    # weighted galaxies of both over the north's. With a window for each, list both and remove it.
    window: ${COVDISC_DATA}/ngc_z3/window.txt
    area_factor: 1.362
    model: eft
    # b3 and the counterterms are integrated out, which leaves six to sample.
    marginalise: true
    covariance: analytic
    connected: analytic
    update_every: 100

sampler:
  mcmc:
    Rminus1_stop: 0.01

output: chains/boss_dr12_xi
