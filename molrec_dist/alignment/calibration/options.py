"""The options of a calibration."""

from molrec_dist.alignment.model.polymerase import Polymerase
from molrec_dist.alignment.options import AlignmentOptions, RecorderOptions
from molrec_dist.io.strands import ReadingOptions
from molrec_dist.jobs.parameters import option


class CalibrateParameters(RecorderOptions, ReadingOptions):
    """The `polymerase` is where the search starts, and gives all that the reads cannot."""

    sample: int = option(
        320,
        "The strands whose speeds are measured. Raise it if few cells follow the templates.",
        ge=8,
        le=4096,
    )

    def for_aligning(self, polymerase: Polymerase, bin_size: int | None = None) -> AlignmentOptions:
        shared = {name: getattr(self, name) for name in RecorderOptions.model_fields}
        return AlignmentOptions.checked(**shared | {"polymerase": polymerase, "bin_size": bin_size})
