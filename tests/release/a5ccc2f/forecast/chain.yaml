# A chain on a synthetic measurement with the noise of seed 1.

likelihood:
  covdisc_like.PowerMultipoles:
    data: RELEASE_FOLDER/forecast/pk.txt
    window: RELEASE_FOLDER/window.txt
    z: 0.6
    k_range:
      0:
      - 0.02
      - 0.12
      2:
      - 0.02
      - 0.1
    marginalise: true
params:
  sigma_fog:
    latex: \sigma_\mathrm{FoG}
    value: 3.0
  fsigma8:
    prior:
      min: 0.0
      max: 1.2
    ref:
      dist: norm
      loc: 0.4620432543370757
      scale: 0.015104046767720211
    proposal: 0.015
    latex: f\sigma_8
  alpha_par:
    prior:
      min: 0.7
      max: 1.3
    ref:
      dist: norm
      loc: 1.0
      scale: 0.013609788549485273
    proposal: 0.01
    latex: \alpha_\parallel
  alpha_perp:
    prior:
      min: 0.7
      max: 1.3
    ref:
      dist: norm
      loc: 1.0
      scale: 0.009189435785317042
    proposal: 0.0075
    latex: \alpha_\perp
  b1:
    prior:
      min: 0.2
      max: 5.0
    ref:
      dist: norm
      loc: 2.1
      scale: 0.019947566104074287
    proposal: 0.02
    latex: b_1
  bao_damping:
    value: 1.0
    latex: A_\Sigma
  true_chi2:
    derived: true
    latex: \chi^2
  ln_det_cov:
    derived: true
    latex: \ln\det C
  shot0:
    derived: true
    latex: N_0
sampler:
  mcmc:
    covmat: RELEASE_FOLDER/forecast/proposal.covmat
output: RELEASE_FOLDER/forecast/chains/forecast
