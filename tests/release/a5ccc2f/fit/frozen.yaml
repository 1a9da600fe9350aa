# Samples with the covariance frozen at the best fit.

likelihood:
  covdisc_like.PowerMultipoles:
    data: RELEASE_FOLDER/pk.txt
    window: RELEASE_FOLDER/window.txt
    z: 0.6
    covariance: RELEASE_FOLDER/fit/covariance.txt
    update_every: 0
params:
  alpha_par:
    latex: \alpha_\parallel
    value: 1.0
  alpha_perp:
    latex: \alpha_\perp
    value: 1.0
  sigma_fog:
    latex: \sigma_\mathrm{FoG}
    value: 3.0
  fsigma8:
    prior:
      min: 0.0
      max: 1.2
    ref:
      dist: norm
      loc: 0.456120830325763
      scale: 0.008755398865444283
    proposal: 0.015
    latex: f\sigma_8
  b1:
    prior:
      min: 0.2
      max: 5.0
    ref:
      dist: norm
      loc: 1.9836025958279002
      scale: 0.006142488707916908
    proposal: 0.02
    latex: b_1
  bao_damping:
    value: 1.0
    latex: A_\Sigma
  shot0:
    prior:
      dist: norm
      loc: 0.0
      scale: 3000.0
    ref:
      dist: norm
      loc: 344.5510859954393
      scale: 85.11822037455805
    proposal: 100.0
    latex: N_0
  true_chi2:
    derived: true
    latex: \chi^2
  ln_det_cov:
    derived: true
    latex: \ln\det C
sampler:
  mcmc:
    covmat: RELEASE_FOLDER/fit/proposal.covmat
output: RELEASE_FOLDER/fit/chains/frozen
