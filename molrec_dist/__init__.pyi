from . import alignment as alignment
from . import cloning as cloning
from . import extend as extend
from . import report as report
from . import studies as studies
from . import timecells as timecells
from . import timecourse as timecourse
from . import traces as traces
from .errors import BaselineWarning as BaselineWarning
from .errors import DeviceWarning as DeviceWarning
from .errors import InputError as InputError
from .errors import JobCancelled as JobCancelled
from .errors import JobFailed as JobFailed
from .errors import MolrecError as MolrecError
from .errors import UnfinishedWarning as UnfinishedWarning
from .io.export import export as export
from .io.strands.opening import read_strands as read_strands
from .jobs.datasets import open as open
from .jobs.deleting import delete as delete
from .jobs.forecast import Forecast as Forecast
from .jobs.job import Job as Job
from .jobs.status import JobStatus as JobStatus
from .jobs.status import cancel as cancel
from .jobs.status import status as status
from .session import Session as Session
from .session import connect as connect

__version__: str
