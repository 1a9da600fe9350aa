# Galaxy correlation function multipoles or wedges with the analytic covariance of Li et al. (2019).
# Separations are in Mpc/h. The options that have no comment are those of PowerMultipoles, which
# `cobaya-doc covdisc_like.PowerMultipoles` explains.

# --- Data
# The Landy-Szalay multipoles or sharp wedges. `covdisc info FILE` shows how a file is read.
data: null
z: null
# Scale cuts on s: [min, max] for all, or by multipole (or wedge, from 0), such as
# {0: [30, 160], 2: [40, 160]}. No model reaches s = 0: docs/correlation_function.md has their ranges.
s_range: null
# The bins, as [MIN, MAX, STEP] or a list of edges, if the file does not determine them.
s_edges: null
# Merge this many neighbouring bins, weighted by their volumes.
rebin: 1
# For wedge data: their edges in mu, such as [0, 0.5, 1], if the file does not state them.
mu_edges: null
data_ells: null
data_columns: null

# --- Survey
# A table from `covdisc window`, or a list of them that add up. Only the covariance uses it.
window: null
# The area that the data cover over the window's, at the same depth. It divides the covariance.
area_factor: 1
# The sample's shot noise, in (Mpc/h)^3. null: the window's.
shot_noise: null
volume: null
approximate_window: false

# --- Model
model: kaiser
model_options: null
# The model's highest multipole. null: 4, or the data's if higher; for wedges 8, or 16 with the
# fingers of God of kaiser and halo.
ell_max: null
fit: template
template: null
fiducial_omega_m: null
# The stochastic terms of kaiser and eft do not change xi. They are fixed at 0, and true skips them.
marginalise: false
draw_marginalised: false
prefix: ""
template_prefix: ""

# --- Covariance
# analytic; its approximations diagonal (the survey as a box) and one-shape; or a matrix file.
covariance: analytic
equations: null
# The variance of xi draws on all k, but xi says little of the power at high k. Past this k, in
# h/Mpc, the covariance takes the shape of the linear spectrum in place of the model's.
# null: 0.1 for eft, and no limit for the other models.
covariance_k_max: null
update_every: 100
max_refreshes: null
# A table of unconvolved k, P0, P2, ... for the first covariance. null: linear theory, scaled to xi.
initial_power: null
# The connected part. analytic: from perturbation theory, following the chain. Or a file from
# `covdisc measure` or `covdisc connected`, which is held fixed.
connected: null
covariance_ells: null
# The bins of a matrix file without a header, where its size leaves a doubt.
covariance_s_edges: null
n_mocks: null
correction: null

# --- Running
cache: true
blas_threads: 1
stop_at_error: true
speed: 5000
