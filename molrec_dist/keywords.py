"""The options, for type checkers and flags. `make options` writes this file."""

# ruff: noqa: E501
# fmt: off
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict

from molrec_dist.options import Option

if TYPE_CHECKING:
    from molrec_dist.alignment.model.polymerase import Polymerase


class Run(TypedDict, total=False):
    device: Annotated[Literal['auto', 'cpu', 'gpu'], Option('Where kernels run. "auto" takes a GPU if there is one.', default='auto', panel='Where and how it runs')]
    priority: Annotated[int, Option("From -5 to 5. Each step doubles the job's share of the cluster, and it leaves a service's queue sooner.", default=0, panel='Where and how it runs')]


class Job(Run, total=False):
    seed: Annotated[int | None, Option('The seed of any random numbers.', shown='drawn, and recorded', panel='Where and how it runs')]
    overwrite: Annotated[bool, Option('Start afresh, replacing a store that molrec made.', default=False, panel='Where and how it runs')]
    shard_size: Annotated[int | None, Option('The rows of a task, which never changes a result.', shown="a few seconds' work", panel='Where and how it runs')]
    name: Annotated[str | None, Option('What lists of jobs call it.', shown='that of `out`', panel='Where and how it runs')]


class Read(TypedDict, total=False):
    variable: Annotated[str | None, Option('The array or sheet, where several could be meant. The last parts of a path are enough.', shown='the only likely one, or one with a usual name such as spikes or handVel', metavar='NAME', panel='Reading the file')]
    rate: Annotated[float | None, Option("Samples a second. It outranks the file's own rate and time stamps.", shown="the file's", metavar='HZ', panel='Reading the file')]
    time_axis: Annotated[Literal[0, 1] | None, Option('0 if each row is a time, 1 if each column is.', shown='found from the file', panel='Reading the file')]
    encoding: Annotated[str | None, Option('The encoding of text, if names come out misspelt.', shown="a byte-order mark's, UTF-8, then Windows-1252", metavar='NAME', panel='Reading the file')]
    decimal: Annotated[Literal['.', ','] | None, Option('The decimal mark, where 1,250 could be either.', shown='that of the first number that can be read in only one way', panel='Reading the file')]
    header_row: Annotated[int | None, Option("The row that names a table's columns, from 1 as in an editor. 0 if none does.", shown='the row above the first row of data', metavar='N', panel='Reading the file')]
    columns: Annotated[str | Sequence[str | int] | None, Option('The columns of a table to read, in that order: names, numbers from 1, or ranges such as 2-5. A recording keeps its column named like a time.', shown='every column of data', metavar='A,B', panel='Reading the file')]
    transpose: Annotated[bool, Option("Swap a table's rows and columns first, names and all. Empty rows and comments are dropped, and `columns` then picks rows.", default=False, panel='Reading the file')]


class Trace(Read, total=False):
    all_rois: Annotated[bool, Option('Keep ROIs that Suite2p, CaImAn, Inscopix or an NWB file marks as no cells, and traces that joint alignment did not tie to the clock.', default=False, panel='Reading the file')]
    neuropil: Annotated[float | None, Option('The share of the neuropil to subtract.', shown="Suite2p's own, or 0.7; none in NWB", panel='Reading the file')]
    drop_discarded: Annotated[bool, Option('Leave out the units that Minian labels -1.', default=False, panel='Reading the file')]


class Events(TypedDict, total=False):
    event: Annotated[str | None, Option('Which kind of event: a label, a column or an array.', metavar='NAME')]
    event_unit: Annotated[Literal['s', 'ms', 'us', 'min', 'frames'] | None, Option('The unit of the times. A column named as frames is refused without it.', shown="the unit in the column's name or under it, or else seconds", metavar='UNIT', panel='Reading the events')]
    event_first_frame: Annotated[Literal[0, 1] | None, Option('The number of the first frame: 1 in MATLAB and ImageJ.', shown='0', panel='Reading the events')]
    event_rate: Annotated[float | None, Option('The rate of the frames, or of a line with no times, if they have their own. They start with the recording.', shown="the recording's frames, with its time stamps", metavar='HZ', panel='Reading the events')]
    event_column: Annotated[str | None, Option('The column of times, by name or from 1; or the vector that times a line.', metavar='COLUMN', panel='Reading the events')]
    event_header_row: Annotated[int | None, Option("The row of the columns' names, from 1. 0 if there is none.", metavar='ROW', panel='Reading the events')]
    event_threshold: Annotated[float | None, Option('The level that a trigger line crosses.', shown='midway between its two levels', metavar='LEVEL', panel='Reading the events')]
    event_edge: Annotated[Literal['rising', 'falling'] | None, Option('"falling" is for a line that rests high, for STOP rows, and for the ends of states.', shown='rising', panel='Reading the events')]


class Trials(Trace, Events, total=False):
    window: Annotated[tuple[float, float] | None, Option('Seconds from each event, or from the start of a trial in an array.', shown='the whole trial', metavar='FROM TO')]


class Timing(TypedDict, total=False):
    max_gap: Annotated[float | None, Option('The longest gap to fill, in seconds.', shown='0.5', metavar='S', panel='Behaviour')]
    ignore_stamps: Annotated[bool | None, Option('Take the rows as evenly spaced at `rate`.', panel='Behaviour')]


class Behaviour(Timing, total=False):
    differentiate: Annotated[bool | None, Option('It is a position, so use its rate of change; or it is a velocity, whatever it looks like.', panel='Behaviour', flag='--differentiate/--is-velocity')]
    is_stimulus: Annotated[bool | None, Option('It is a stimulus, though it looks like a list of event times.', panel='Behaviour')]
    body_part: Annotated[str | None, Option('Which point of a pose file. A+B is midway between two; for an angle, give FROM,TO.', shown='the only one', metavar='NAME', panel='Behaviour')]
    individual: Annotated[str | None, Option('Which animal in that file. A+B joins tracks that follow one animal in turn.', shown='the only one', metavar='NAME', panel='Behaviour')]
    min_likelihood: Annotated[float | None, Option('Points with a lower likelihood or score are gaps.', shown='0.6, or 0 for SLEAP', metavar='P', panel='Behaviour')]


class AngleBehaviour(Behaviour, total=False):
    degrees: Annotated[bool | None, Option("The unit of the file's angles.", shown='the one that it states, or that its numbers show', panel='Behaviour', flag='--degrees/--radians')]


class Reading(TypedDict, total=False):
    min_quality: Annotated[int, Option('Bases of a lower Phred quality count as unknown.', default=10)]
    cell_from: Annotated[Literal['auto', 'tag', 'folder', 'barcode', 'name', 'file', 'none'], Option("What names a read's cell: its CB tag, its folder, its barcode= or BC tag, its name as umi_tools writes it, or its file. The default takes whichever the reads have.", default='auto', metavar='SOURCE')]


class Recorder(TypedDict, total=False):
    polymerase: Annotated['Polymerase | str | PathLike[str] | Mapping[str, Any]', Option('A preset (center-out, center-out-steady or base), a TOML file, or a calibration.', default='center-out', shown='center-out', metavar='NAME')]
    start_window: Annotated[tuple[float, float] | None, Option('The seconds within which the first nucleotide was written.', shown='any time', metavar='FROM TO')]
    end_window: Annotated[tuple[float, float] | None, Option('The seconds within which the last nucleotide was written.', shown='any time', metavar='FROM TO')]
    sequencing_error: Annotated[float, Option('The share of bases that are misread: a floor on the probability of an error.', default=0.001)]


class Calibrate(Reading, Recorder, total=False):
    sample: Annotated[int, Option('The strands whose speeds are measured. Raise it if few cells follow the templates.', default=320)]


class Align(Reading, Recorder, total=False):
    method: Annotated[Literal['posterior', 'paper'], Option('How to align. "paper" gives no intervals or confidence.', default='posterior')]
    bin_size: Annotated[int | None, Option('Nucleotides a bin, from 1 to 10,000.', shown='from the polymerase')]
    min_error_rate: Annotated[float | None, Option('A strand with a lower share of errors is too_quiet, and is not aligned.', shown='that of calcium 3 SD below its mean')]
    beam: Annotated[float, Option('Times less likely than this may be dropped. 0 turns off the approximations that are there for speed.', default=1e-05)]
    look_back: Annotated[float, Option("The most seconds that a bin may last, in the paper's method.", default=2.0, panel='For --method paper')]
    discount: Annotated[float | None, Option("Omega of the paper's method.", shown="the polymerase's", panel='For --method paper')]
    kinetic_weight: Annotated[float, Option("The weight of the kinetic term, ln q, in the paper's method.", default=1.0, panel='For --method paper')]
    matrices: Annotated[Sequence[int], Option('Keep the similarity and posterior matrices of these strands: up to 1,000 rows from 0, as in 0,5,12.', default=(), shown='none', metavar='ROWS')]
    joint: Annotated[bool, Option("Decode each cell's strands together, and recover its calcium.", default=False)]
    duration: Annotated[float | None, Option('With no templates: the seconds, from 0, within which all strands were written.', shown="the templates'", metavar='SECONDS')]
    estimate_kinetics: Annotated[bool, Option("First fit the polymerase's speed and pausing to the strands.", default=False)]


class CustomTemplates(TypedDict, total=False):
    resolution: Annotated[float, Option('Faster input is averaged into samples of about this many seconds.', default=0.05, metavar='S')]
    start: Annotated[float, Option('The time of the first sample, in seconds on the clock of the results.', default=0.0, metavar='S')]


class LinearTemplates(CustomTemplates, total=False):
    lead: Annotated[float, Option('The seconds by which the neuron leads the stimulus. Negative if it lags.', default=0.0, metavar='S')]
    decay: Annotated[float, Option("The calcium's time constant, in seconds.", default=0.2, metavar='S')]


class CosineTemplates(LinearTemplates, total=False):
    lead: Annotated[float, Option('The seconds by which the neuron leads the movement.', default=0.1, metavar='S')]
    directions: Annotated[int, Option('How many evenly spaced preferred directions.', default=8)]


class AngleTemplates(LinearTemplates, total=False):
    lead: Annotated[float, Option('The seconds by which the neuron leads the angle. Negative if it lags.', default=0.0, metavar='S')]
    orientation: Annotated[bool, Option('Opposite angles are the same, so the period is pi.', default=False)]
    blanks: Annotated[bool, Option('NaN means that no stimulus was shown, and is no gap.', default=False)]
    bins: Annotated[int, Option('The points of a tuning curve. More allow a sharper one.', default=36)]


class PlaceTemplates(LinearTemplates, total=False):
    lead: Annotated[float, Option('The seconds by which the neuron leads the position. Negative if it lags.', default=0.0, metavar='S')]
    dimensions: Annotated[Literal[1, 2] | None, Option('1 for a straight track, onto which x and y are projected; 2 for an arena or a maze.', shown='1 if the path is over four times as long as it is wide')]
    by_direction: Annotated[bool | None, Option('Give each direction of travel, and standing still, a field of its own.', shown='on a track', flag='--by-direction/--any-direction')]
    min_speed: Annotated[float | None, Option("Below this speed, in the position's units a second, the animal is still.", shown='a fifth of its 95th percentile', metavar='SPEED')]
    bins: Annotated[int | None, Option('The points of a field, along its longer side. More allow a sharper one.', shown='25 on a track, 13 in an arena')]


class EventTemplates(TypedDict, total=False):
    window: Annotated[tuple[float, float], Option('The seconds from each onset in which a neuron may respond.', default=(0.0, 2.0), shown='0 to 2', metavar='FROM TO')]
    rate: Annotated[float, Option("The templates' samples a second.", default=20.0, metavar='HZ')]
    start: Annotated[float, Option("When the recording began, in seconds on the events' clock.", default=0.0, metavar='S')]
    duration: Annotated[float | None, Option('How long it lasted, in seconds.', shown='until the last response is over', metavar='S')]
    decay: Annotated[float, Option("The calcium's time constant, in seconds.", default=0.2, metavar='S')]


class ModelTemplates(CustomTemplates, total=False):
    lags: Annotated[Sequence[float], Option('The seconds after a covariate at which the neuron may follow it. Negative if it leads.', default=(0.0,), shown='0', metavar='A,B')]
    decay: Annotated[float, Option("The calcium's time constant, in seconds.", default=0.2, metavar='S')]


class Strands(TypedDict, total=False):
    polymerase: Annotated['Polymerase | str | PathLike[str] | Mapping[str, Any]', Option('A preset (center-out, center-out-steady or base), a TOML file, or a calibration.', default='center-out', shown='center-out', metavar='NAME')]
    strands: Annotated[int, Option('Strands a cell.', default=20)]
    decay: Annotated[float, Option("The calcium's time constant, in seconds.", default=0.2, metavar='S')]
    start_window: Annotated[tuple[float, float] | None, Option('The seconds within which strands begin.', shown='the first quarter', metavar='FROM TO')]
    uneven_errors: Annotated[tuple[float, float] | None, Option('Add to the log odds of an error at each position: a normal draw of the first SD for each base, and of the second for each run of 50. As in 0.7 0.4.', shown='none', metavar='SD SD', panel='An uneven recorder')]
    pause_sites: Annotated[int, Option('Put 90% of the pauses at this many fixed positions.', default=0, panel='An uneven recorder')]
    site_seed: Annotated[int | None, Option('The seed of those two, so that a control can share them with an experiment.', shown='the seed', panel='An uneven recorder')]


class Recording(Read, Behaviour, total=False):
    velocity_variable: Annotated[str | None, Option("Which array of the velocity's file.", metavar='NAME', panel='Behaviour')]
    velocity_columns: Annotated[str | Sequence[str | int] | None, Option('The columns of a velocity in a wider table.', metavar='X,Y', panel='Behaviour')]
    velocity_rate: Annotated[float | None, Option('The rate of a velocity with no stamps.', shown="the recording's", metavar='HZ', panel='Behaviour')]
    speed_range: Annotated[tuple[float, float] | None, Option('Keep only samples with such a speed, joined end to end.', metavar='LOW HIGH')]
    duration: Annotated[float | None, Option('Keep this many seconds.', shown='all', metavar='S')]


class SimulateStrands(Strands, Recording, total=False):
    cells: Annotated[Sequence[int] | None, Option('Rows of the recording, from 0, as in 3,17.', shown='all', metavar='ROWS')]
    neurons: Annotated[int, Option('How many synthetic neurons.', default=10, panel='With no recording')]
    untuned: Annotated[int, Option('How many of them, the last ones, follow no behaviour.', default=0, panel='With no recording')]
    tuning: Annotated[Literal['cosine', 'linear'], Option('What they follow: reaches (cosine) or blocks of a stimulus (linear).', default='cosine', panel='With no recording')]


class Timecourse(Reading, total=False):
    points: Annotated[int, Option('The times at which the signal is given.', default=120)]
    most_switches: Annotated[int, Option('The most switches that are sought.', default=12)]
    polymerase: Annotated['Polymerase | str | PathLike[str] | Mapping[str, Any] | None', Option("Only for reads that mostly reach the reference's end, whose lengths show no speed: a preset, a TOML file or a calibration.", shown='one that takes the whole duration', metavar='NAME')]


class TimecourseSimulation(TypedDict, total=False):
    duration: Annotated[float, Option('Seconds.', default=3600.0)]
    switches: Annotated[Sequence[float], Option('The seconds at which the signal rises, falls, rises and so on, as in 1200,2400.', default=(), shown='none', metavar='TIMES')]
    reads: Annotated[int, Option('Of the sample, and of each control.', default=1000)]
    length: Annotated[float, Option('The mean bases of a read that does not stop early, with the signal low.', default=21.0)]
    speed_ratio: Annotated[float, Option('Speed when high, over speed when low.', default=1.05)]
    speed_sd: Annotated[float, Option("The SD of the log of a read's speed.", default=0.35)]
    stopping: Annotated[float, Option('The share of reads that stop at a random time.', default=0.1)]
    error_rates: Annotated[tuple[float, float] | None, Option('Copy a reference with these mean error rates, low and high, which vary by position.', shown='no template', metavar='LOW HIGH')]


class Traces(Trace, total=False):
    keep: Annotated[Sequence[str] | None, Option('Store only these variables.', shown='all that the steps make', metavar='NAMES')]
    dtype: Annotated[Literal['float32', 'float64'] | None, Option('The precision of the result.', shown='float32 if the input is')]


class Similarity(Trace, total=False):
    metric: Annotated[Literal['pearson', 'cosine'], Option('The measure of similarity.', default='pearson')]
    top: Annotated[int | None, Option('Keep only this many most similar others of each cell.', shown='the whole matrix', metavar='K')]


class Detection(TypedDict, total=False):
    methods: Annotated[Literal['all', 'recommended'], Option('"recommended" leaves out the paper\'s ten methods.', default='all')]
    shuffles: Annotated[int, Option("The shuffles of the paper's methods.", default=1000)]
    peq_threshold: Annotated[float, Option("The threshold of the paper's method peq.", default=0.02)]
    max_shuffles: Annotated[int | None, Option('The most shuffles that a p-value of the recommended call gets.', shown='2,000 to 10,000, by the number of cells')]
    fdr: Annotated[float, Option('The false discovery rate of the recommended call.', default=0.05)]
    max_p: Annotated[float | None, Option('The highest p-value that it calls.', shown='`fdr` / 25')]
    dff: Annotated[bool, Option('First divide each trial by its own 10th percentile.', default=False)]
    rotate: Annotated[bool, Option('Rotate trials even where the events could be moved: for trials that were joined end to end.', default=False)]
    baseline: Annotated[tuple[float, float] | None, Option('Also test the rest of the window against these seconds, counted as the window is.', metavar='FROM TO')]


class Timecells(Trials, Detection, total=False): ...


class Simulation(TypedDict, total=False):
    regime: Annotated[Literal['physiological', 'canonical', 'unphysiological'], Option("Which of the paper's regimes sets the defaults.", default='physiological')]
    cells: Annotated[int, Option('How many cells.', default=135)]
    trials: Annotated[int, Option('How many trials.', default=60)]
    frames: Annotated[int, Option('Frames a trial.', default=246)]
    rate: Annotated[float, Option('Frames a second.', default=14.5, metavar='HZ')]
    time_cell_percent: Annotated[float, Option('The percentage of cells that are time cells.', default=50)]
    cell_order: Annotated[Literal['basic', 'random'], Option('"basic" puts the time cells first.', default='basic')]
    max_hit_percent: Annotated[float, Option('The highest percentage of trials in which a time cell fires.', default=66)]
    hit_assignment: Annotated[Literal['fixed', 'random'], Option('"fixed" gives each time cell that percentage, and "random" from half of it up.', default='random')]
    trial_order: Annotated[Literal['basic', 'random'], Option('"basic" puts those trials first.', default='random')]
    width_percentile: Annotated[float, Option("The percentile of each cell's event widths that is used.", default=60)]
    width_spread: Annotated[float, Option('Standard deviations of width on either side of that percentile.', default=1)]
    amplification: Annotated[float, Option('Multiplies every event.', default=1)]
    timing: Annotated[Literal['sequential', 'random'], Option("How the time cells' peaks are spread.", default='sequential')]
    sequence: Annotated[tuple[float, float] | None, Option("The seconds of the first and last time cell's peak.", metavar='FROM TO')]
    imprecision: Annotated[float, Option("The full width at half maximum of the peaks' jitter, in seconds.", default=0, metavar='S')]
    imprecision_type: Annotated[Literal['uniform', 'normal'], Option('The distribution of that jitter.', default='uniform')]
    noise_percent: Annotated[float, Option('The noise, as a percentage of the largest signal.', default=10)]
    background: Annotated[float, Option('Untuned events a trial, on average.', default=1)]
    background_in: Annotated[Literal['all', 'time_cells', 'other_cells'], Option('Which cells have them.', default='all')]


class SimulateTimecells(Simulation, total=False):
    variable: Annotated[str | None, Option('The array of the recording that events come from.', metavar='NAME', panel='Reading the file')]


class RandomNetwork(TypedDict, total=False):
    density: Annotated[float | None, Option('The connections over `neurons` squared.')]
    degree: Annotated[int | None, Option('Or the connections a neuron.')]


class Dynamics(TypedDict, total=False):
    exponent: Annotated[float, Option("The paper's gamma.", default=2.0, panel='The dynamics')]
    weight: Annotated[float, Option("The paper's epsilon, the weight of crowding.", default=10.0, panel='The dynamics')]
    temperature: Annotated[float, Option('The temperature of the Metropolis test.', default=0.0001, panel='The dynamics')]
    moves: Annotated[Literal['all', 'jumps'], Option('"jumps" makes no swaps or flips, as the paper ran 10,000 neurons.', default='all', panel='The dynamics')]
    synapses: Annotated[Literal['fixed', 'turnover'], Option('With "turnover", only some of the unneeded synapses exist. A swap or flip into a missing one is rejected.', default='fixed', panel='The dynamics')]
    excess: Annotated[float, Option('With turnover, the share of the unneeded synapses that exist at any time.', default=0.3, panel='The dynamics')]
    turnover_steps: Annotated[int | None, Option('The steps after which the empty synapses are drawn afresh.', shown='1% of a run', panel='The dynamics')]
    max_steps: Annotated[float | None, Option('The attempts after which a run ends as not_converged.', shown='100 times the expected 4EN ln 2E for E pairs, and at least a million', metavar='N')]
    engine: Annotated[Literal['auto', 'plain', 'rejection-free'], Option('How the chain is run.', default='auto', panel='The dynamics')]


class Cloning(Dynamics, total=False):
    weights: Annotated[bool, Option('Make a pair for each synapse, in place of one for each distinct connection.', default=False, panel='Reading the file')]
    layout: Annotated[Literal['edges', 'matrix'] | None, Option('What the table is, where it could be either.', panel='Reading the file')]
    transpose: Annotated[bool, Option("A matrix's rows are postsynaptic.", default=False, panel='Reading the file')]
    header_row: Annotated[int | None, Option("The row of the columns' names, from 1. 0 if there is none.", metavar='ROW', panel='Reading the file')]
    columns: Annotated[Sequence[str] | None, Option("An edge list's presynaptic, postsynaptic and weight columns, by name or from 1.", metavar='PRE,POST[,WEIGHT]', panel='Reading the file')]
    types: Annotated[Sequence[str] | None, Option('Keep the rows of an edge list whose type column holds one of these.', metavar='LIST', panel='Reading the file')]
    spacer: Annotated[str | None, Option('The bases between the two barcodes of a sequence.', metavar='BASES', panel='Reading the file')]
    variable: Annotated[str | None, Option('The array or sheet.', metavar='NAME', panel='Reading the file')]
    encoding: Annotated[str | None, Option('The encoding of text that is not Unicode.', metavar='NAME', panel='Reading the file')]
    decimal: Annotated[Literal['.', ','] | None, Option('The decimal mark.', panel='Reading the file')]
    runs: Annotated[int, Option('Runs for each network, or for each size and density.', default=1)]


class Clone(Cloning, total=False):
    neurons: Annotated[int | Sequence[int] | None, Option('The sizes of random networks, as in 20,50,100.', metavar='LIST', panel='For random networks')]
    density: Annotated[float | Sequence[float] | None, Option('Their connections over N squared.', metavar='LIST', panel='For random networks')]
    degree: Annotated[int | Sequence[int] | None, Option('Or their connections a neuron.', metavar='LIST', panel='For random networks')]


class Study(Recording, total=False):
    size: Annotated[Literal['quick', 'full'], Option('How large an experiment.', default='quick')]
    replicates: Annotated[int | None, Option('Strands, simulations or networks for each condition.', shown="the size's")]
    polymerase: Annotated['Polymerase | str | PathLike[str] | Mapping[str, Any] | None', Option('A preset or a TOML file.', shown="the paper's for that study", metavar='NAME', panel='Your own experiment')]
    sweep: Annotated[Mapping[str, Sequence[float]] | None, Option("Values for any fields of the polymerase, in place of the paper's four sweeps.", metavar='FIELD=LIST', panel='Your own experiment')]


class Report(Events, total=False):
    truth: Annotated[Any, Option('The simulation that made the input.', metavar='S.zarr')]
    events: Annotated[Any, Option('For traces: event times in seconds, or a file of them or of a trigger line.', metavar='FILE')]
    window: Annotated[tuple[float, float] | None, Option('The seconds around each event.', shown='-1 to 3', metavar='FROM TO')]
    swc: Annotated[str | PathLike[str] | None, Option('For traces: a dendritic tree with a node for each trace.', metavar='FILE')]


class AlignJob(Align, Job, total=False): ...


class CalibrateJob(Calibrate, Job, total=False): ...


class TimecourseJob(Timecourse, Job, total=False): ...


class TraceJob(Trace, Job, total=False): ...


class TracesJob(Traces, Job, total=False): ...


class SimilarityJob(Similarity, Job, total=False): ...


class TimecellsJob(Timecells, Job, total=False): ...


class CloneJob(Clone, Job, total=False): ...


class StudyJob(Study, Job, total=False): ...


class SimulateStrandsJob(SimulateStrands, Job, total=False): ...


class SimulateTimecellsJob(SimulateTimecells, Job, total=False): ...
