likelihood:
  covdisc_like.PowerMultipoles:
    data: RELEASE_FOLDER/pk.txt
    window: RELEASE_FOLDER/window.txt
    z: 0.6
params:
  alpha_par: 1.0
  alpha_perp: 1.0
  sigma_fog: 3.0
