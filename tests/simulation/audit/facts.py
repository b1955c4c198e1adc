"""What the application has done. It lasts only if the next commit to begin reaches the disk."""

from collections import ChainMap


class Facts:
    def __init__(self):
        self.lasting, self._committing, self._fresh = {}, {}, {}
        self.all = ChainMap(self._fresh, self._committing, self.lasting)

    def add(self, name, value=None):
        self._fresh[name] = value

    def commit_began(self):
        self._committing |= self._fresh
        self._fresh.clear()

    def committed(self):
        self.lasting |= self._committing
        self._committing.clear()

    def process_ended(self):
        self._committing.clear()
        self._fresh.clear()
