# BOSS DR12, north, 0.5 < z < 0.75: a template fit with the one-loop model.
# Needs the extra `eft`. Set COVDISC_DATA to your folder of BOSS files; docs/tutorial.md says where
# to get them. The parameters and their priors are in docs/reference/parameters.md.

likelihood:
  covdisc_like.PowerMultipoles:
    data: ${COVDISC_DATA}/ngc_z3/pk.txt
    window: ${COVDISC_DATA}/ngc_z3/window.txt
    z: 0.61
    k_range: {0: [0.01, 0.2], 2: [0.01, 0.2], 4: [0.01, 0.2]}
    model: eft
    # b3, the counterterms and the stochastic terms are integrated out, which leaves six to sample.
    marginalise: true
    covariance: analytic
    connected: analytic
    update_every: 100

sampler:
  mcmc:
    Rminus1_stop: 0.01

output: chains/boss_dr12_eft
