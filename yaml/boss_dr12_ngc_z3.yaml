# BOSS DR12, north, 0.5 < z < 0.75, with the covariance refreshed as the chain runs.
# Set COVDISC_DATA to your folder of BOSS files; docs/tutorial.md says where to get them.
# The kaiser model is too simple to publish with: see boss_dr12_eft.yaml.

likelihood:
  covdisc_like.PowerMultipoles:
    data: ${COVDISC_DATA}/ngc_z3/pk.txt
    window: ${COVDISC_DATA}/ngc_z3/window.txt
    z: 0.61
    k_range: {0: [0.02, 0.2], 2: [0.02, 0.2], 4: [0.02, 0.15]}
    model: kaiser
    covariance: analytic
    connected: analytic
    update_every: 100

sampler:
  mcmc:
    Rminus1_stop: 0.01

output: chains/boss_dr12_ngc_z3
