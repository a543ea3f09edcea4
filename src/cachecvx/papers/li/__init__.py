"""Li et al.: distributed caching in heterogeneous cellular networks, by belief propagation.

Each station stores one group of files. A `popularity` here is that of the groups, as `group` gives it, and a
`choice` holds the position of each station's group, from 0.
"""

from cachecvx.papers.li.delay import mean_delay, p7, random_delay
from cachecvx.papers.li.groups import group
from cachecvx.papers.li.messages import user_update
from cachecvx.papers.li.outage import mean_degrees, outage_bound, p25
from cachecvx.papers.li.propagation import belief_propagation
from cachecvx.papers.li.scenarios import scenario

__all__ = [
    "belief_propagation",
    "group",
    "mean_degrees",
    "mean_delay",
    "outage_bound",
    "p7",
    "p25",
    "random_delay",
    "scenario",
    "user_update",
]
