from .copies import cloned_network as cloned_network
from .copies import export_network as export_network
from .in_memory import clone as clone
from .scaling import fit_scaling as fit_scaling
from .targets import simulate as simulate
