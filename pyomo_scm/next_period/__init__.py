"""From one period's chain, its policy and what really happened, to the next period's file."""

from pyomo_scm.next_period.closing import Closing as Closing
from pyomo_scm.next_period.closing import close_period as close_period
