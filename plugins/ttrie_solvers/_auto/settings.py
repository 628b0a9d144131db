"""The constants by which the default chooses. Those of a model stand by its formulas."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Errors are root mean squares on held-out entries, and gains are shares of an error."""

    # What the search sees
    samples: int = 300_000
    """More samples than this seldom change a choice..."""
    samples_per_slice: int = 200
    """...unless the slices are so many that each would have fewer than this..."""
    samples_per_unknown: int = 20
    """...or a given rank has so many unknowns."""
    scaled_samples: int = 2**21
    """The draw of samples that are too many for the host, if their variables need scaling."""
    most_cells: int = 2**24
    """The largest dense grid. Kriging holds about twenty, in single precision."""
    cheap_cells: int = 2**20
    """A larger grid is formed only if samples fill this share of it:"""
    least_density: float = 0.02
    """so time and memory follow the samples."""
    tiny_cells: int = 2**16
    """On so small a grid of three modes or more, kriging is tried whatever neighbours do."""
    alike: float = 0.8
    """Neighbours are alike if they differ by this share of what any two slices do, squared."""

    washed_out: int = 10
    """With this many times the samples that it saw, a search need only find the rank..."""
    unexplained: float = 0.9
    """...and gives up if a fit leaves this share of the mean's error: more samples may show it."""

    # A given rank
    plentiful: int = 200
    """With this many samples per unknown, regularisation changes nothing..."""
    ample: int = 30
    """...and with this many, too little to be worth its passes over large data."""
    resolved: float = 100.0
    """Values must vary by this many roots of their precision, to be fitted in that precision."""

    # Holding out
    held_share: float = 0.1
    """Enough to judge by, and little enough that choices carry over to all samples."""
    fewest_held: int = 4
    """A fold with fewer entries in the pattern of the holes takes scattered ones instead."""
    fewest_samples: int = 20
    """With fewer, nothing can be held out, and the rank is 1 unless it is given."""
    enough_holes: int = 200
    """Fewer held-out holes leave an error uncertain by over 5%, and call for more folds..."""
    fold_samples: int = 20_000
    most_folds: int = 4
    """...while all folds together fit no more samples than the first, and up to the second."""
    peaked: float = 0.15
    peaked_holes: int = 1500
    peaked_folds: int = 10
    """A train whose bulk has that share of its error errs at a few peaks, which take more folds."""

    # Growing a train
    opening_rounds: int = 4
    """Rounds of growth, to ranks of about ten, after which models and orders are compared."""
    growth: float = 1.5
    """Ranks rise by this factor..."""
    kick: float = 0.1
    """...with new directions of this size relative to the misfit."""
    highest_rank: int = 128
    """A pass costs the square of the rank; beyond this, detail is left to kriging."""
    most_unknowns: int = 20
    """Per sample. A smooth prior leaves far fewer of them free."""
    spare_rank: int = 12
    """A search may pass a given rank up to this, since spare directions lead out of minima."""
    trial_iterations: int = 30
    brief_iterations: int = 12
    """The most iterations of a trial, and of one whose train is only part of a blend."""
    patience: int = 3
    """A trial goes on while it makes progress within this many iterations."""
    progress: float = 0.01
    """The least gain that counts as progress."""
    close_fit: float = 1e-3
    close_progress: float = 0.12
    """Once the error is `close_fit` of the mean's, only this much does."""
    leap: float = 0.3
    """Growth that gains this much may be on its way to an exact fit, and is not interrupted."""
    most_refusals: int = 3
    """Smoothing that failed so often is not tried again while the ranks grow."""
    most_bonds: int = 4
    """Up to this many bonds are also grown one by one."""
    lowest_spline_rank: int = 4
    """Splines that cannot afford this rank are not tried."""
    overfitted: float = 0.2
    """A residual below this share of the error shows a fit that learns its samples by heart."""
    pruning: tuple[float, ...] = (3.0, 1.0, 0.3, 0.1, 0.03)
    """Truncations to try after a trial, as multiples of its error."""
    harmless: float = 0.001
    """The loss that a truncation may cost."""
    reordering_gain: float = 0.03
    """A new order of the modes must gain this much, as the given one is what users expect."""
    strength_step: float = 2.5
    """The factor by which regularisation is varied."""
    noiseless: float = 0.01
    """An error of this share of the mean's shows a function without noise..."""
    spline_advantage: float = 3.0
    """...whose error sits where no sample tells. Splines are safer there, by this factor."""

    # Several models
    lead: float = 0.8
    """A train with this share of the other models' error is worth the thorough search..."""
    few_samples: int = 2000
    """...and so is any on this few samples, where the search costs little."""
    hopeless: float = 1.3
    """A model with this many times the best error adds little to a blend, and is given up."""
    stride: float = 0.06
    """But a train goes on growing while each round gains this much, as it may yet catch up."""
    cheap_unknowns: int = 100_000
    """A train for a blend grows no more once it has this many unknowns, and more than samples."""
    fewest_iterations: int = 12
    """No model settles, or is given up, any sooner."""
    kriging_iterations: tuple[int, int] = (60, 350)
    kriging_work: float = 2e8
    """Kriging may take that many iterations, while they visit no more cells than this in all."""
    still: float = 0.12
    """It ends when the last third of them moved the fills by this share of their error."""
    spare_noise: float = 0.08
    """Noise of this share of the squared error changes no fill, and saves many iterations."""
    remeasurings: int = 2
    remeasuring_gain: float = 0.03
    """Its covariances are measured again so often, while each time gains that much."""
    sweeps: int = 100
    vanishing_noise: float = 0.7
    """Factors take that many sweeps if each third leaves this share of the noise: an exact fit."""
    final_steps: int = 8
    """A fit needs few steps to take in a tenth more entries."""
    straying: float = 1.5
    """A last fit that moves the fills by this many times their error has diverged."""
    settled: float = 0.007
    """Factors have settled when the last third of their sweeps gained less than this."""
    blend_gain: float = 0.003
    """One model stands alone unless a blend gains this much, significantly."""
    sure_gain: float = 0.015
    """A gain that counts even if the held-out entries are too few to show it significant."""
    gap_gain: float = 0.04
    """A kind of gap gets weights of its own if they gain this much there, significantly."""
    rounding: tuple[float, ...] = (0.1, 0.2, 0.4, 0.8)
    """Truncations of a blend to try, as multiples of its error. The first adds 0.5% at most."""


SETTINGS = Settings()
