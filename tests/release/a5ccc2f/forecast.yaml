likelihood:
  covdisc_like.PowerMultipoles:
    window: RELEASE_FOLDER/window.txt
    z: 0.6
    k_edges:
    - 0.02
    - 0.12
    - 0.02
    k_range:
      0:
      - 0.02
      - 0.12
      2:
      - 0.02
      - 0.1
    marginalise: true
fiducial:
  b1: 2.1
params:
  sigma_fog: 3.0
