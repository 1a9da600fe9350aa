# Corrects the chain of emulated.yaml with the exact codes, at one step in every `thin`.

output: RELEASE_FOLDER/emulator/chains/emulated
post:
  suffix: exact
  skip: 0.3
  thin: 40
  remove:
    theory:
    - covdisc_like.emulator.theory.Emulator
    params: []
  add:
    likelihood:
      exact_over_emulated:
        class: covdisc_like.emulator.reweighting.ExactOverEmulated
        chain_input: RELEASE_FOLDER/emulator/chains/emulated.updated.yaml
        exact_theory:
          toy_boltzmann.ToyBoltzmann: null
    params: {}
