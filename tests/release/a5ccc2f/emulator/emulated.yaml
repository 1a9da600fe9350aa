# Samples with an emulator for the direct fits.

theory:
  covdisc_like.emulator.theory.Emulator:
    file: RELEASE_FOLDER/emulator/emulator.npz
    digest: sha256-dede517c311b
    output_params: []
likelihood:
  sample:
    class: covdisc_like.PowerMultipoles
    data: RELEASE_FOLDER/pk.txt
    window: RELEASE_FOLDER/window.txt
    z: 0.6
    update_every: 1
    fit: direct
    fiducial_omega_m: 0.31
    model: eft
    marginalise: true
params:
  amplitude:
    derived: false
    value: 1.0
  omega_m:
    prior:
      dist: norm
      loc: 0.31
      scale: 0.02
    ref:
      dist: norm
      loc: 0.3038863136769585
      scale: 0.01706500994287596
  b1:
    prior:
      min: 0.2
      max: 5.0
    ref:
      dist: norm
      loc: 1.9990560994378301
      scale: 0.06381952009253034
    proposal: 0.035
    latex: b_1
  b2:
    prior:
      dist: norm
      loc: 0.0
      scale: 2.0
    ref:
      dist: norm
      loc: -0.47599863883135096
      scale: 1.2650256717924018
    proposal: 0.25
    latex: b_2
  bs:
    prior:
      dist: norm
      loc: 0.0
      scale: 2.0
    ref:
      dist: norm
      loc: 0.34682451524157476
      scale: 1.4372288099292871
    proposal: 0.25
    latex: b_s
  c6:
    value: 0.0
    latex: c_6
  shot4:
    value: 0.0
    latex: N_4
  true_chi2:
    derived: true
    latex: \chi^2
  ln_det_cov:
    derived: true
    latex: \ln\det C
  b3:
    derived: true
    latex: b_3
  c0:
    derived: true
    latex: c_0
  c2:
    derived: true
    latex: c_2
  c4:
    derived: true
    latex: c_4
  shot0:
    derived: true
    latex: N_0
  shot2:
    derived: true
    latex: N_2
sampler:
  mcmc:
    covmat: RELEASE_FOLDER/emulator/emulated.covmat
output: RELEASE_FOLDER/emulator/chains/emulated
