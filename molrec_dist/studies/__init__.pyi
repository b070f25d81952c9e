from .summary import compare as compare
from .summary import measurements as measurements
