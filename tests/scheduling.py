"""How pytest-xdist shares out the files."""

from xdist.scheduler import LoadFileScheduling


class FromBothEnds(LoadFileScheduling):
    """One process begins with the first folder, the other with the last, until they meet.

    A folder's files need the same kernels and services. Two processes in one folder would each
    compile and start them.
    """

    def _assign_work_unit(self, node):
        take = max if self.nodes.index(node) % 2 else min
        self.workqueue.move_to_end(take(self.workqueue), last=False)
        super()._assign_work_unit(node)
