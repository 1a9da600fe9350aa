# BOSS DR12, north, 0.5 < z < 0.75: the acoustic scale in the reconstructed spectrum of Beutler et al.
# Set COVDISC_DATA to your folder of BOSS files. docs/bao.md describes the model and its priors.

likelihood:
  covdisc_like.PowerMultipoles:
    data: ${COVDISC_DATA}/beutler/ps1D_BOSS_DR12_NGC_Recon_0.5_0.75_768_0.001_0.4_3500.dat
    window: ${COVDISC_DATA}/ngc_z3/window.txt
    z: 0.61
    rebin: 10
    k_range: {0: [0.02, 0.3], 2: [0.02, 0.3]}
    model: bao
    # BOSS took the large-scale infall out, with a Gaussian filter of 15 Mpc/h.
    model_options: {reconstruction: reciso, smoothing: 15}
    covariance: analytic
    update_every: 100

params:
  alpha_iso:
    derived: "lambda alpha_par, alpha_perp: (alpha_par * alpha_perp**2) ** (1 / 3)"
    latex: \alpha_\mathrm{iso}
  alpha_ap:
    derived: "lambda alpha_par, alpha_perp: alpha_par / alpha_perp"
    latex: \alpha_\mathrm{AP}

sampler:
  mcmc:
    Rminus1_stop: 0.01

output: chains/boss_dr12_bao
