"""A job for helper processes, which must be able to import it."""

import os
import time


class Counting:
    def __init__(self, seconds=0.0, dies_abroad=False):
        self.visits, self.seconds, self.dies_abroad, self.home = 0, seconds, dies_abroad, os.getpid()

    def __call__(self, stop):
        print("this must not reach the pipe")
        self.visits, end = self.visits + 1, time.monotonic() + self.seconds
        if self.dies_abroad and self.visits > 1 and os.getpid() != self.home:
            os._exit(1)
        while time.monotonic() < end and not stop():
            time.sleep(0.005)
        return self.visits, os.getpid()
