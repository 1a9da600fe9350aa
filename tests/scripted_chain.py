"""A sampler that the likelihood takes for a Metropolis chain, but which goes where it is told."""

from cobaya.sampler import Sampler


class ScriptedChain(Sampler):
    current_point = metropolis_accept = output = None

    def __init__(self, model):
        self.scripted_model = model

    def step(self, point):
        return self.scripted_model.loglike(point)[0]
