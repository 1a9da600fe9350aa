# BOSS DR12, north, 0.5 < z < 0.75: a template fit with the halo model.
# Needs the extra `eft`. Set COVDISC_DATA to your folder of BOSS files; docs/tutorial.md says where
# to get them. The parameters and their priors are in docs/reference/parameters.md.

likelihood:
  covdisc_like.PowerMultipoles:
    data: ${COVDISC_DATA}/ngc_z3/pk.txt
    window: ${COVDISC_DATA}/ngc_z3/window.txt
    z: 0.61
    # The model reaches k = 0.4, but this measurement stops at 0.25.
    k_range: {0: [0.02, 0.25], 2: [0.02, 0.25], 4: [0.02, 0.25]}
    model: halo
    marginalise: true
    covariance: analytic
    connected: analytic
    update_every: 100

params:
  # The mean number density in (h/Mpc)^3, which sets the one-halo terms.
  nbar: 3.117e-4

sampler:
  mcmc:
    # The satellites' parameters trade off along curves, so steps are short and chains are long.
    # Run several with mpirun.
    proposal_scale: 1.4
    Rminus1_stop: 0.05

output: chains/boss_dr12_halo
