# Galaxy power spectrum multipoles with the analytic covariance of Li et al. (2019).
# Units are Mpc/h and h/Mpc. File names may use ~ and ${VARIABLES}. A relative one is looked for
# beside the input file and in the working directory. From Python, an option that takes a file also
# takes the value that its reader returns, or plain arrays.

# --- Data
# The measured multipoles or wedges: a file, or a list with one for each multipole.
# `covdisc info FILE` shows how a file is read.
data: null
# The effective redshift.
z: null
# Scale cuts on the effective k: [min, max] for all, or by multipole (or wedge, from 0), such as
# {0: [0.02, 0.2], 2: [0.02, 0.15]}. A multipole that is not listed is left out. null: everything.
# An end may be null, and a key may be written P0.
k_range: null
# The bins, as [MIN, MAX, STEP] or a list of edges, if the file does not determine them.
k_edges: null
# Merge this many neighbouring bins, weighted by their modes.
rebin: 1
# For wedge data: their edges in mu, such as [0, 0.5, 1].
mu_edges: null
# For a table without column names: its multipoles, or a name for every column.
data_ells: null
data_columns: null
# Whether the file's monopole still holds the shot noise. null: as its format says.
subtract_shot_noise: null

# --- Survey
# A table from `covdisc window`, or a list of them that add up. null: window-free data.
window: null
# Your own window matrix, in place of the convolution with `window`: a file, or a mapping with
# `file` and any of `wide_angle` (Beutler's M), `k`, `ells` and `theory_ells`.
window_matrix: null
# The estimator's own W0 and shot noise. null: those of the data file, or else of the window.
normalisation: null
shot_noise: null
# For data that were afterwards rescaled to suit a window that starts at 1, as Beutler's _renorm
# files were: the factor, or true to take it from the window.
rescaled: null
# The volume of a periodic box, or the effective volume for `approximate_window`.
volume: null
# Accept a rough covariance from a published window that holds the field window only.
approximate_window: false

# --- Model
# kaiser, bao, eft, halo, external, or your own class as "package.module:Class".
model: kaiser
# The model's own options. For bao: `reconstruction` (none, recsym or reciso), `smoothing` (for
# reciso) and `alphas` (par-perp or iso-ap). For external: `function` (else a Theory supplies the
# power) and `k_max`; and for `connected: analytic`, `b1` and `growth_rate`, each a number or the
# name of a parameter.
model_options: null
# The model's highest multipole. null: 4, or the data's if higher; 8 for wedges.
ell_max: null
# template: sample fsigma8, alpha_par and alpha_perp. direct: take the cosmology from camb or classy.
fit: template
# For a template fit: a table of k and the linear P, which is scaled to z if its header states a
# redshift. null: the BOSS DR12 fiducial cosmology.
template: null
# For a direct fit: the flat Omega_m that turned the catalogue's redshifts into distances. It also
# serves a template whose header has no Omega_m.
fiducial_omega_m: null
# Integrate out linear parameters under Gaussian priors: true for all, a list of names, or a mapping
# of names to [mean, standard deviation]. They become derived, at their conditional best fit.
# One that the input fixes or samples is not integrated out.
marginalise: false
# Draw them from their conditional posterior instead, which gives them their true widths in a chain.
draw_marginalised: false
# With several samples: put before the names of this one's nuisance and derived parameters.
prefix: ""
# Put before fsigma8 and the alphas, which samples at one redshift may share.
template_prefix: ""

# --- Covariance
# analytic; its approximations diagonal and one-shape; or a matrix file, held fixed.
covariance: analytic
# null: the curved sky and the effective power, if `covdisc window` has counted what they need.
# paper: the flat-sky equations of Li et al. in any case.
equations: null
# N > 1: refresh every N calls from the chain's neighbourhood (adaptive). This is for mcmc:
# any other sampler, and your own calls of the model, get 1.
# 1: the exact parameter-dependent Gaussian (for nested samplers). 0: keep the first covariance.
update_every: 100
# Freeze the covariance after this many refreshes. null: never.
max_refreshes: null
# A table of unconvolved k, P0, P2, ... for the first covariance. null: the smoothed data.
initial_power: null
# The connected part. analytic: from perturbation theory, following the chain. Or a file from
# `covdisc measure` or `covdisc connected`; or [analytic, FILE], if that was fitted to what the
# analytic part leaves.
connected: null
# Whether the part from a file follows the current monopole.
scale_connected: false
# For the analytic part: the shot noise that your estimator subtracts. galaxies: summed over the
# galaxies found, as in pypower and nbodykit. randoms: summed over the randoms. fixed: a constant.
# A data file that implies another than galaxies overrides that default.
shot_noise_from: galaxies
# And what it divides by. randoms: a sum over the randoms, scaled to the galaxies found, as in
# nbodykit. galaxies: a sum over those. product: galaxies times randoms, as in pypower. fixed: a
# constant. null: as the data's file implies; or else randoms for a survey, and product for a box.
normalisation_from: null
# true adds the tree-level trispectrum to the analytic part, which overshoots for samples like BOSS.
# damped adds it with each wavenumber damped by the linear velocity dispersion. response,
# which is closest to mocks, also adds a one-loop term and damps the super-sample terms.
trispectrum: false
# The multipoles and the bins of a matrix file without a header, where its size leaves a doubt.
covariance_ells: null
covariance_k_edges: null
# For a matrix made from mocks: their number, and hartlap (the default) or sellentin-heavens.
n_mocks: null
correction: null

# --- Running
# The folder of cached kernels. true: $COVDISC_CACHE, or else ~/.cache/covdisc-like. false: none.
cache: true
# BLAS threads for this process, unless the environment sets them. null: leave them alone.
blas_threads: 1
# An unexpected error stops the run instead of counting as zero likelihood.
stop_at_error: true
# Cobaya's first guess of the evaluations per second, by which it tells fast parameters from slow.
speed: 5000
