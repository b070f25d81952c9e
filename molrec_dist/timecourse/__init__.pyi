from .in_memory import decode as decode
from .in_memory import reads_needed as reads_needed
from .simulation import simulate as simulate
