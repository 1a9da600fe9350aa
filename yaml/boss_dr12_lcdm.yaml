# Flat LCDM from the two northern BOSS DR12 samples, with a BBN prior on the baryon density.
# Needs the extras camb and eft, and COVDISC_DATA set to your folder of BOSS files.
# Its chain takes hours. With an emulator it takes minutes, training included:
#   covdisc emulate boss_dr12_lcdm.yaml -o lcdm && cobaya-run lcdm/emulated.yaml
# To use CLASS, install classy and put in place of camb:
#   classy: {extra_args: {N_ncdm: 1, N_ur: 2.0308, non_linear: none}}
# and rename omch2, ombh2 and mnu to omega_cdm, omega_b and m_ncdm.

theory:
  camb:
    extra_args: {num_massive_neutrinos: 1, nnu: 3.044}

likelihood:
  ngc_z1:
    class: covdisc_like.PowerMultipoles
    data: ${COVDISC_DATA}/ngc_z1/pk.txt
    window: ${COVDISC_DATA}/ngc_z1/window.txt
    z: 0.38
    prefix: z1_
    k_range: [0.01, 0.2]
    model: eft
    marginalise: true
    fit: direct
    fiducial_omega_m: 0.31
    connected: analytic
    update_every: 100
  ngc_z3:
    class: covdisc_like.PowerMultipoles
    data: ${COVDISC_DATA}/ngc_z3/pk.txt
    window: ${COVDISC_DATA}/ngc_z3/window.txt
    z: 0.61
    prefix: z3_
    k_range: [0.01, 0.2]
    model: eft
    marginalise: true
    fit: direct
    fiducial_omega_m: 0.31
    connected: analytic
    update_every: 100

params:
  H0:
    prior: {min: 55, max: 85}
    ref: {dist: norm, loc: 68, scale: 0.5}
    proposal: 0.7
    latex: H_0
  omch2:
    prior: {min: 0.05, max: 0.2}
    ref: {dist: norm, loc: 0.12, scale: 0.003}
    proposal: 0.003
    latex: \Omega_\mathrm{c} h^2
  ombh2:  # big bang nucleosynthesis
    prior: {dist: norm, loc: 0.02268, scale: 0.00038}
    ref: {dist: norm, loc: 0.02268, scale: 0.0002}
    proposal: 0.0003
    latex: \Omega_\mathrm{b} h^2
  logA:
    prior: {min: 1.6, max: 4.0}
    ref: {dist: norm, loc: 2.9, scale: 0.03}
    proposal: 0.03
    drop: true
    latex: \ln(10^{10} A_\mathrm{s})
  As:
    value: "lambda logA: 1e-10 * np.exp(logA)"
    latex: A_\mathrm{s}
  ns: 0.9649
  mnu: 0.06
  omegam:
    latex: \Omega_\mathrm{m}
  sigma8:
    latex: \sigma_8

sampler:
  mcmc:
    Rminus1_stop: 0.02
    oversample_power: 0.4

output: chains/boss_dr12_lcdm
