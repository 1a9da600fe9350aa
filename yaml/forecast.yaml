# A forecast for an imagined survey of luminous red galaxies. docs/forecasts.md explains the options.
#   covdisc forecast yaml/forecast.yaml -o forecast

likelihood:
  covdisc_like.PowerMultipoles:
    # In place of `data` and `window`. The redshift `z` is the survey's effective one.
    survey:
      area: 14000  # square degrees
      nz:  # z and the mean density in (h/Mpc)^3, or the name of such a table
        - [0.6, 5.0e-4]
        - [0.8, 5.0e-4]
        - [0.9, 4.0e-4]
        - [1.0, 2.0e-4]
    k_edges: [0.02, 0.2, 0.01]
    k_range: {0: [0.02, 0.2], 2: [0.02, 0.2], 4: [0.02, 0.15]}
    model: kaiser
    marginalise: true

# The true values. The others are the centres of their `ref`, and fsigma8 is the template's.
fiducial:
  b1: 2.2
  sigma_fog: 3.5

sampler:
  mcmc:
    Rminus1_stop: 0.01
