"""Where each of the paper's equations is in the code. Its appendices are A to D, in order."""

_PREDICTIONS, _RESOURCES = "paper_claims.predictions", "cvqpe.planning.resources"

EQUATIONS = (
    ("1, 3, B9, B11, C22", "the total cost", f"{_RESOURCES}.staged_resources"),
    ("2, C14, C18, C19", "the total error", f"{_PREDICTIONS}.total_error"),
    ("4", "the error for any f", "cvqpe.estimation.paper.pointer_error"),
    ("text", "the partition function", "cvqpe.partition"),
    ("text", "the entropy", "cvqpe.entropy"),
    ("A1", "α = log det A", "cvqpe.logdet"),
    ("A2, A3", "μ and Δ", f"{_PREDICTIONS}.log_moments"),
    ("A4 to A6", "the rescaling to λ_max = 1/2", "cvqpe.pointers.encoding.Encoding.named"),
    ("A7", "the bounds on μ and Δ", f"{_PREDICTIONS}.moment_bounds"),
    ("text", "the pointer moved by A⊗P", "cvqpe.FockPointer"),
    ("B, steps 1 to 4", "phase estimation, and its P(k\\|j)", "cvqpe.pointers.digital.windows.Window.probabilities"),
    ("B1, B2", "2^m calls of U and a Fourier transform, per shot", f"{_RESOURCES}.count_resources"),
    ("B3 to B8, B10", "the queries and gates of one controlled U", f"{_RESOURCES}.simulation_cost"),
    ("C1, C8", "the string of readouts", "cvqpe.simulation.backend.SimulatedExperiment.draw"),
    ("C2, C3, C9", "the mean of log λ over the readouts", "cvqpe.estimation.plain.plain_bracket"),
    ("C4, C6", "the Monte Carlo error", f"{_PREDICTIONS}.monte_carlo_error"),
    (
        "C5, C11, C12",
        "Chebyshev's inequality, which a betting interval replaces",
        "cvqpe.estimation.run.Run.interval",
    ),
    ("C7", "every readout within δλ", "paper_claims.outcomes.within_one_outcome"),
    ("C10", "the estimator's expectation", "cvqpe.estimation.bracket.Score.expected"),
    ("C13, C15 to C17", "the pointer's error", f"{_PREDICTIONS}.pointer_error"),
    ("C20, C21", "the rule for N", "cvqpe.estimation.paper.shots_rule"),
    ("C20, C21", "the rule for 2^m", "cvqpe.estimation.paper.resolution_rule"),
    ("C21", "the total calls of U", f"{_PREDICTIONS}.total_calls"),
    ("D", "the adaptive schedule", "cvqpe.estimation.paper.paper"),
)
