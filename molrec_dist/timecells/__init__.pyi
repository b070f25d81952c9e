from .in_memory import detect as detect
from .simulation import simulate as simulate
from .truth import accuracy as accuracy
from .truth import roc as roc
